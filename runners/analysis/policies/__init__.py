"""Read, value and describe one item's policy."""
