"""Reading and writing tables of items and results."""
