"""Fit a sales history.

`fit.py` leads through the steps: `lines.py` reads the file, `totals.py` sums it by period, `sell_outs.py` marks the
empty shelves, `series.py` keeps the periods that tell of demand, and `history.py` makes the estimates.
"""
