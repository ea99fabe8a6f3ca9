"""From a plan and the stock on hand to this morning's orders."""
