"""The bounds that global solvers have given for one row, and what they amount to."""

import math
from dataclasses import dataclass, field

from formulations.box import Box, box_text
from runners.engine.answers import Answers

#: A gap up to this is a proof.
CLOSED_GAP = 1e-4
#: A global solver meets limits and states bounds only to about this share.
SOLVER_TOLERANCE = 1e-5


@dataclass
class Proof:
    answers: Answers
    box: Box
    regimes: list[int]
    solvers: list[str]
    #: Why a solver gave no ceiling, by its name.
    obstacles: dict[str, str] = field(default_factory=dict)
    #: The solvers that gave this row a ceiling below a known policy. None of their ceilings counts.
    refuted: set[str] = field(default_factory=set)
    #: By solver and regime: no policy in the box earns more.
    ceilings: dict[str, dict[int, float]] = field(default_factory=dict)
    #: The solver whose policy replaced ours, if any.
    finder: str = ""
    #: The processor time that the solvers took.
    seconds: float = 0.0

    def ceiling(self, regime: int) -> float:
        return min((each.get(regime, math.inf) for each in self.ceilings.values()), default=math.inf)

    def check(self, regime: int, known: float) -> None:
        """Check every ceiling of the regime against what a policy in it earns."""
        slack = SOLVER_TOLERANCE * max(abs(known), abs(float(self.answers.profit[0])))
        for name, ceilings in list(self.ceilings.items()):
            if ceilings.get(regime, math.inf) < known - slack:
                self.obstacles[name] = (
                    f"its bound of {ceilings[regime]:.6g} is wrong, as a policy in that regime earns {known:.6g}"
                )
                self.refuted.add(name)
                del self.ceilings[name]

    @property
    def gap(self) -> float:
        profit = float(self.answers.profit[0])
        excess = max([profit, *map(self.ceiling, self.regimes)]) - profit
        return excess / abs(profit) if profit else math.inf if excess else 0.0

    @property
    def note(self) -> str:
        obstacles = [f"{name}: {obstacle}" for name, obstacle in self.obstacles.items()]
        if math.isinf(self.gap):
            late = [
                f"{name}: it found no finite bound in the time given"
                for name in self.solvers
                if name not in self.obstacles
            ]
            reasons = "; ".join(obstacles + late)
            return f"the optimum is not proven, as no global solver could bound the profit: {reasons}"
        provers = dict.fromkeys(
            min(self.ceilings, key=lambda name: self.ceilings[name].get(regime, math.inf))
            for regime in self.regimes
        )
        unproven = ["the optimum is not proven, as the gap did not close in the time given"] * (
            self.gap > CLOSED_GAP
        )
        holds = f"global_gap, by {' and '.join(sorted(provers))}, holds for {box_text(self.box)}"
        return "; ".join([*unproven, holds, *obstacles])
