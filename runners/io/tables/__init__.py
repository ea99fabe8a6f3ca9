"""Reading and writing tables of items and results.

`sources` opens a file as a `Table`, by one of the `formats`. `inspection` drops the rows that are not items, and
works out the `Layout` of the columns. `rows` then checks one block of cells at a time, after the `changes` that
flags and `scenarios` make, and `writers` writes the results. docs/reference/files.md has the rules for users.
"""
