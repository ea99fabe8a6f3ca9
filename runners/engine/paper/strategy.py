"""What is known of the paper's model: verdicts by reasoning, starts in closed form, and a proof."""

from collections.abc import Sequence

import numpy as np

from formulations.closed_forms.guess import first_guess
from formulations.closed_forms.region import region_of
from formulations.columns import Items
from runners.engine.answers import Answers, Candidates, SearchFindings
from runners.engine.grids import GRID_INPUTS
from runners.engine.paper.certificate import by_fixed_point, certify
from runners.engine.paper.starts import guessed_cases, paper_starts
from runners.engine.paper.verdicts import decide_by_reasoning, feasible
from runners.engine.search.rounds import STARTS
from runners.engine.strategy import Improve, Strategy
from runners.solvers.base import Solver


class PaperStrategy(Strategy):
    # Its profit is stated as the margin less the running costs, so those keep their own digits.
    resolution = 1e-12
    proves = is_seamless = True

    def verdicts(self, items: Items, solver: Solver) -> Answers:
        answers = Answers.like(items)
        decide_by_reasoning(region_of(items), answers)
        if solver.on_items:
            rows = np.flatnonzero(answers.undecided & ~items.has_any(GRID_INPUTS))
            if rows.size:
                answers[rows] = by_fixed_point(region_of(items.only(rows)), solver)
        return answers

    def starts(self, groups: Sequence[Items], least_loss: bool) -> list[SearchFindings]:
        found = [paper_starts(region_of(items), least_loss) for items in groups]
        for index, items in enumerate(groups):
            if STARTS in items.values:
                further = super().starts([items], least_loss)[0].candidates
                found[index] = found[index]._replace(
                    candidates=Candidates.joined([found[index].candidates, further])
                )
        return found

    def first_guess(self, items: Items, regime: int) -> np.ndarray:
        return first_guess(items, region_of(items).prices, regime).as_array()

    def cases(self, items: Items) -> np.ndarray:
        return guessed_cases(region_of(items)) if "case_size" in items.values else super().cases(items)

    def certify(self, items: Items, answers: Answers, improve: Improve) -> None:
        certify(region_of(items), answers, improve)

    def feasible(self, items: Items) -> np.ndarray:
        return feasible(items)

    def feasible_regimes(self, item: Items) -> set[int]:
        """Less a scenario that is only the edge t1 = t_d of the other."""
        shortest, longest, _ = region_of(item).stockout_range()
        first, second = longest[0] > item.t_d[0], shortest[0] < item.t_d[0]
        return {regime for regime, is_open in ((1, first), (2, second or not first)) if is_open}

    def across_border(self, items: Items, regime: int, x: np.ndarray) -> tuple[int, np.ndarray]:
        return 3 - regime, np.array([x[0], items.t_d * (regime == 1), x[2]])
