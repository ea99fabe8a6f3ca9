"""What a formulation may offer the engine: verdicts, starts and a certificate. By default it offers none."""

from collections.abc import Callable, Sequence

import numpy as np

from formulations.columns import Items
from runners.engine.answers import Answers, Candidates, SearchFindings
from runners.engine.instance import COVERS_COST, instance_of
from runners.engine.search.box import search_box
from runners.engine.search.multistart import multistart
from runners.engine.search.rounds import searched_regimes
from runners.engine.search.settings import SearchSettings
from runners.solvers.base import Solver

#: Solves from further candidates, and keeps each item's best policy in the answers.
Improve = Callable[[Candidates], None]


class Strategy:
    """Without a formulation's own knowledge, all is left to the multistart."""

    #: Costs below this share of revenue are lost in the rounding of the profit's derivatives.
    resolution = 1e-6
    #: Its optima and verdicts are proven, at least where no limit binds.
    proves = False
    #: Profit is smooth from one regime to the next, and `across_border` leads there.
    is_seamless = False
    search = SearchSettings()

    def verdicts(self, items: Items, solver: Solver) -> Answers:
        """The answers that need no search; the other items are left undecided."""
        return Answers.like(items)

    def starts(self, groups: Sequence[Items], least_loss: bool) -> list[SearchFindings]:
        """Without `least_loss`, only policies that pay are candidates."""
        return multistart(groups, least_loss, self.search)

    def first_guess(self, items: Items, regime: int) -> np.ndarray:
        """A point that owes nothing to a solve."""
        return search_box(instance_of(items, regime))[1].centre

    def cases(self, items: Items) -> np.ndarray:
        """Roughly the best number of cases, which saves branch and bound a solve; or NaN."""
        return np.full(len(items), np.nan)

    def certify(self, items: Items, answers: Answers, improve: Improve) -> None:
        """Prove or correct the answers."""

    def feasible(self, items: Items) -> np.ndarray:
        """Which items can meet their limits at a price that covers the unit cost."""
        (found,) = multistart([items.replace(**{COVERS_COST: np.ones(len(items))})], False, self.search)
        return found.verdicts.status != "infeasible"

    def feasible_regimes(self, item: Items) -> set[int]:
        """Those in which some policy of one item meets its limits."""
        (regimes,) = searched_regimes([item], True, self.search)
        return {each.number for each in regimes if each.ends.feasible.any()}

    def across_border(self, items: Items, regime: int, x: np.ndarray) -> tuple[int, np.ndarray]:
        """The same policies as points of the neighbouring regime."""
        return regime, x


class OwnModelStrategy(Strategy):
    """Nothing is known of a user's formulas."""

    search = SearchSettings(
        further_starts=32, has_other_income=True, may_lose_digits=True, has_hard_constraints=True
    )
