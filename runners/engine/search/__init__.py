"""The multistart: a box, a sample of it, local searches from its best points, and the evidence for a verdict."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchSettings:
    #: Starts that every regime gets after the first ones, whatever those found.
    further_starts: int = 0
    #: Profit may come from other things than sales, so it may be greater far out although revenue is not.
    has_other_income: bool = False
    #: Its formulas may lose their digits anywhere, and not only far out.
    may_lose_digits: bool = False
    #: It may have more constraints than the SQP can meet, so the solver also tries from just outside them.
    has_hard_constraints: bool = False
