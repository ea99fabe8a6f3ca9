"""Turn a plan and the stock on hand into this morning's orders."""
