"""Find the best local optima of any model from many starting points, or a verdict if it has none.

`box` tries the model to learn the sizes of its unknowns, and `interior` restates the limits that leave no room.
`starts` samples that box. `sqp` runs a local search from each start, by the steps of `subproblem` and `qp`.
`multistart` decides how many starts are enough, and `verdicts` turns the ends into candidates for IPOPT or a status.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchSettings:
    """Describe how wide and how wary the search must be for one kind of model."""

    #: The number of starts that every regime gets beside the first ones, and again if it turns out to be rugged.
    further_starts: int = 0
    #: Profit may come from other things than sales, so it may be greater far out although revenue is not.
    has_other_income: bool = False
    #: The formulas may lose their digits anywhere, and not only far out.
    may_lose_digits: bool = False
    #: The model may have more constraints than the SQP can meet, so the solver also tries from just outside them.
    has_hard_constraints: bool = False
