"""Each file format, read as a `Table` or written from columns. `sources` and `writers` choose among them."""
