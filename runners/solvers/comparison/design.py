"""Hold and check the choices that define a study."""

import math
from dataclasses import dataclass

from formulations import InputError
from runners.solvers.registry import checked_time_limit

JOINT, LINKED = "joint", "linked"
SUITE_NAMES = (
    "paper",
    "typical",
    "split",
    "badly-scaled",
    "constrained",
    "break-even",
    "variations",
    "shop",
    "peaks",
    "whole-numbers",
    JOINT,
    LINKED,
)
#: The items in each plan of these two suites.
PLAN_SIZES = {JOINT: (10, 30, 100, 300, 1000), LINKED: (4, 8, 16, 32, 64)}
SCALINGS = {"on": ("on",), "off": ("off",), "both": ("on", "off")}


@dataclass(frozen=True)
class Design:
    #: Items in each synthetic suite; in a suite of plans, how many of them.
    count: int = 8
    seed: int = 0
    #: Starts for each item, besides the default one.
    random_starts: int = 2
    scaling: str = "on"
    #: Timed calls of each quick solve, after one that is not timed.
    repeats: int = 3
    #: Seconds for one regime of one item, or for one plan.
    time_limit: float = 5.0
    #: On the profit and on every limit, relative.
    tolerance: float = 1e-6
    #: Solvers that run at the same time.
    jobs: int = 2
    #: Runs of each solver that samples a box, on each item.
    seeds: int = 1
    #: The most evaluations in one run, which its regimes share equally. None caps only the solvers that sample.
    budget: int | None = None

    def __post_init__(self) -> None:
        least_values = {"count": 1, "seed": 0, "random_starts": 0, "repeats": 1, "jobs": 1, "seeds": 1}
        if self.budget is not None:
            least_values["budget"] = 1
        for name, least in least_values.items():
            value = getattr(self, name)
            if not isinstance(value, int) or value < least:
                raise InputError(f"{name} must be an integer of at least {least}, not {value!r}")
        if self.scaling not in SCALINGS:
            raise InputError(f"scaling must be on, off or both, not {self.scaling!r}")
        if not 0 < (self.tolerance if isinstance(self.tolerance, int | float) else math.nan) < 1:
            raise InputError(f"tolerance must be above 0 and below 1, not {self.tolerance!r}")
        checked_time_limit(self.time_limit)
