"""A smooth model of a shop that orders before it knows its demand. See docs/shop.md."""
