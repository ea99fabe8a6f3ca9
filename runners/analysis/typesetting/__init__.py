"""Typeset an item's model as LaTeX."""
