"""All that a page and its figures say about one item, computed once."""

from dataclasses import dataclass
from typing import Self

from formulations import Item
from runners.results import Result
from runners.studies.policy import Policy
from runners.studies.price_curve import PriceCurve, price_curve
from runners.studies.sensitivity import Sensitivity, sensitivity
from runners.studies.simulation import Simulation, simulate_quietly

STEP_PERCENT = 25


@dataclass(frozen=True)
class ItemStudy:
    result: Result
    curve: PriceCurve
    changes: Sensitivity
    #: None without a policy to simulate.
    run: Simulation | None

    @classmethod
    def of(cls, item: Item) -> Self:
        changes = sensitivity(item, steps=(-STEP_PERCENT, STEP_PERCENT))
        # The page shows the warnings, which the simulation keeps.
        run = simulate_quietly(item) if Policy.of(changes.base) else None
        return cls(changes.base, price_curve(changes.base), changes, run)
