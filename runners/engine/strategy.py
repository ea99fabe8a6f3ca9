"""What is known about a formulation that helps to solve it: verdicts, starts and a proof."""

from collections.abc import Callable, Sequence

import numpy as np

from formulations.columns import Items
from runners.engine import messages
from runners.engine.answers import Answers, Candidates, SearchFindings
from runners.engine.compiled import with_settings
from runners.engine.instance import instance_of
from runners.engine.search import SearchSettings
from runners.engine.search.box import search_box
from runners.engine.search.multistart import multistart, search_regimes
from runners.solvers.base import Solver

#: Solves from further candidates, and keeps each item's best policy in the answers.
Improve = Callable[[Candidates], None]


class Strategy:
    """The way to solve a formulation. This base class knows nothing about it, and leaves all to the search."""

    #: Costs below this share of revenue are lost in the rounding of the profit's derivatives.
    resolution = 1e-6
    #: Its optima and verdicts are proven, at least where no limit binds.
    proves = False
    search = SearchSettings()

    def verdicts(self, items: Items, solver: Solver) -> Answers:
        """Return the answers that need no search, and leave the other items undecided."""
        return Answers.like(items)

    def starts(self, groups: Sequence[Items], least_loss: bool) -> list[SearchFindings]:
        """Find the candidates from which a solver starts. Without `least_loss`, they are only policies that pay."""
        findings = multistart(groups, least_loss, self.search)
        for items, (verdicts, candidates) in zip(groups, findings, strict=True):
            trades = np.zeros(len(items), dtype=bool)
            trades[candidates.item] = True
            verdicts.decide(trades & self.prefers_shorter_cycles(items), "unbounded", messages.SHORTER)
        return findings

    def prefers_shorter_cycles(self, items: Items) -> np.ndarray:
        """Return the items for which a shorter cycle is always better, by a gain too small for a search to show."""
        return np.zeros(len(items), dtype=bool)

    def first_guess(self, items: Items, regime: int) -> np.ndarray:
        """Return a usual policy in the regime, as [unknown, item], without solving anything."""
        return search_box(instance_of(items, regime))[1].centre

    def cases(self, items: Items) -> np.ndarray:
        """Guess the best number of cases, which saves branch and bound a solve. NaN is no guess."""
        return np.full(len(items), np.nan)

    def certify(self, items: Items, answers: Answers, improve: Improve) -> None:
        """Prove the answers, or correct them."""

    def feasible(self, items: Items) -> np.ndarray:
        """Return which items can meet their limits at a price that covers the unit cost."""
        (findings,) = multistart([with_settings(items, covers_cost=True)], False, self.search)
        return findings.verdicts.status != "infeasible"

    def feasible_regimes(self, item: Items) -> set[int]:
        """Return the regimes in which some policy of a single item meets its limits."""
        (regimes,) = search_regimes([item], True, self.search)
        return {each.number for each in regimes if each.ends.feasible.any()}


class OwnModelStrategy(Strategy):
    """A wider and more wary search, for formulas that a user wrote."""

    search = SearchSettings(
        further_starts=32, has_other_income=True, may_lose_digits=True, has_hard_constraints=True
    )
