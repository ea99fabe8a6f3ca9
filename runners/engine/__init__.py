"""From checked items to checked answers."""
