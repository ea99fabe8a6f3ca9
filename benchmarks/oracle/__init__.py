"""Judge perishopt's answers by a profit function and by global searches that share no code with it."""

from benchmarks.oracle.paper import best_without_limits
from benchmarks.oracle.profit import as_arrays, cycle, demand, one_item, price_span, slacks
from benchmarks.oracle.search import Policy, best_policy

__all__ = [
    "Policy", "as_arrays", "best_policy", "best_without_limits", "cycle", "demand", "one_item", "price_span",
    "slacks",
]  # fmt: skip
