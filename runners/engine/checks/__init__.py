"""Checks of an answer that state the mathematics again: a bound on profit, and an integration in small steps."""
