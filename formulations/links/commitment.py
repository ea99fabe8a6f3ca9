"""Commitments: decisions that are the same in every scenario, chosen by a criterion over the scenarios' profits.

The least of several profits is not smooth, so it is stated by its epigraph: a level that no scenario's profit is
below. The conditional value at risk is stated as by Rockafellar and Uryasev (2000), with a shortfall below that
level for each scenario.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from formulations.errors import InputError
from formulations.links.statement import PROFIT, PlanStatement, PlanVariable, RowSum

COMMITMENT = "the commitment"


@dataclass(frozen=True)
class Criterion:
    """What is maximised over the scenarios: `mean`, `worst`, `cvar` or `regret`."""

    name: str = "mean"
    #: For `cvar`, the share of the probability that counts.
    tail: float = 1.0

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a criterion as a user writes it, such as `worst` or `cvar:0.3`."""
        name, colon, share = (part.strip() for part in str(text).lower().partition(":"))
        if name in ("mean", "worst", "regret") and not colon:
            return cls(name)
        if name != "cvar":
            raise InputError(f"criterion must be mean, worst, regret or one like cvar:0.3, not {text!r}")
        try:
            tail = float(share[:-1]) / 100 if share.endswith("%") else float(share)
        except ValueError:
            tail = math.nan
        if not 0 < tail <= 1:
            raise InputError(f"cvar needs a share above 0 and at most 1, as in cvar:0.3, not {text!r}")
        return cls(name, tail)

    def __str__(self) -> str:
        return f"cvar:{self.tail:g}" if self.name == "cvar" else self.name

    def value(self, profits: np.ndarray, probabilities: np.ndarray, best_profits: np.ndarray) -> float:
        """Return the criterion of these profits. `best_profits` are those of each scenario planned alone."""
        if self.name == "mean":
            return float(probabilities @ profits)
        if self.name != "cvar":
            return float((profits - best_profits if self.name == "regret" else profits).min())
        order = np.argsort(profits)
        within_tail = np.diff(np.minimum(np.cumsum(probabilities[order]), self.tail), prepend=0.0)
        return float(within_tail @ profits[order] / self.tail)


class ScenarioTotal(NamedTuple):
    """What one scenario of a committed plan earns: its rows' profits, plus the worth of its variables."""

    probability: float
    rows: np.ndarray
    variables: Sequence[PlanVariable]
    #: What the scenario would earn if it were planned alone.
    best_profit: float


def add_criterion(plan: PlanStatement, criterion: Criterion, scenarios: Sequence[ScenarioTotal]) -> None:
    """Make the plan maximise the criterion over these scenarios, in place of the sum of their profits."""
    if criterion.name == "mean":
        for scenario in scenarios:
            plan.weights[scenario.rows] = scenario.probability
            for variable in scenario.variables:
                plan.variables[variable] *= scenario.probability
        return

    level = plan.add_variable("criterion", scenarios[0].rows[0], worth=1.0)
    for scenario in scenarios:
        operands = [RowSum(PROFIT, scenario.rows), level, *scenario.variables]
        coefficients = [1.0, -1.0, *(plan.variables[variable] for variable in scenario.variables)]
        if criterion.name == "cvar":
            cost = scenario.probability / criterion.tail
            operands.append(plan.add_variable("shortfall", scenario.rows[0], -cost, lower=0.0, start=0.0))
            coefficients.append(1.0)
        floor = scenario.best_profit if criterion.name == "regret" else 0.0
        plan.add_link(COMMITMENT, operands, coefficients, floor, math.inf)
        plan.weights[scenario.rows] = 0.0
        plan.variables.update(dict.fromkeys(scenario.variables, 0.0))
