"""Build the page and the figures about a table of results."""
