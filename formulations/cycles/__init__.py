"""The kinds of order cycle, one to a file."""

#: In the production cycle, demand stays below the production rate by at least this share of it.
LEAST_SPARE = 1e-6
