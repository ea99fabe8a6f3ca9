"""Build the page and the figures about one item."""
