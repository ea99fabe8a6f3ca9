"""Many items that share a room or a budget. The method is in docs/methods/proof.md."""

from runners.plans.solve import JointSummary, RowError, solve_jointly

__all__ = ["JointSummary", "RowError", "solve_jointly"]
