"""From a sales history to a shop's items: lines, totals, series, regression, shrinkage, level, items."""
