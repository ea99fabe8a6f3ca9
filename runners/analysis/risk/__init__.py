"""Simulate a policy under random demand."""
