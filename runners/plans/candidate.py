"""A separate plan as the search holds it: its rows' policies, its variables, and how its links stand."""

from dataclasses import dataclass, replace

import numpy as np

from formulations.columns import Rows
from runners.plans.link_table import LinkTable, Members
from runners.plans.row_models import Policies


@dataclass
class VariableLevels(Rows):
    """Some variables of the plan: their positions, their values, and the range that the search allows."""

    index: np.ndarray
    value: np.ndarray
    least: np.ndarray
    most: np.ndarray


@dataclass
class LinkLevels(Rows):
    """Some links: their positions, and how they stand."""

    index: np.ndarray
    #: The value of what the link bounds.
    level: np.ndarray
    #: What the objective gains as the link's range is raised by one.
    multiplier: np.ndarray
    #: How far the level is above its range, or below it if negative; 0 for a link that holds.
    excess: np.ndarray
    #: Its multiplier is of the order of the price of missing it, as when nothing continuous can move it.
    is_stiff: np.ndarray


@dataclass
class PlanCandidate:
    """One separate plan, solved or still to be solved."""

    policies: Policies
    variables: VariableLevels
    links: LinkLevels
    total: float = np.nan
    #: The sum of the links' excesses, each as a share of its limit.
    violation: float = 0.0
    #: Each link that is an inequality is eased by this share of its limit.
    easing: float = 0.0
    #: The search has narrowed the range of some count.
    is_confined: bool = False

    @classmethod
    def starting_at(cls, policies: Policies, members: Members, table: LinkTable) -> "PlanCandidate":
        variables, links = members.variables, members.links
        ranges = table.variable_start, table.variable_lower, table.variable_upper
        levels = VariableLevels(variables, *(each[variables] for each in ranges))
        level, multiplier, excess = np.zeros((3, links.size))
        return cls(policies, levels, LinkLevels(links, level, multiplier, excess, np.zeros(links.size, bool)))

    def copy(self) -> "PlanCandidate":
        return replace(
            self,
            policies=self.policies.copy(),
            variables=self.variables[np.arange(self.variables.index.size)],
        )

    def beats(self, other: "PlanCandidate | None", margin: float = 1e-10) -> bool:
        """Tell whether it misses the links by less than the other, or else earns more by a share of `margin`."""
        if other is None or self.violation < other.violation * (1 - 1e-6):
            return True
        return self.violation == other.violation == 0 and self.total > other.total + margin * abs(other.total)
