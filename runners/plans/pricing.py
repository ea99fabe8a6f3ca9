"""Price each row alone: find its best policy if it is charged for what it takes of the links, at their multipliers.

This is Lagrangian relaxation. It shows which rows would rather leave, enter or change their regime. Where all links
are sums, it also bounds the total of every plan that meets them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from runners.engine.problem import GroupProblem, solve_groups
from runners.plans.candidate import LinkLevels, PlanCandidate
from runners.plans.link_table import PROFIT_TERM
from runners.plans.row_models import Policies, RowModels

#: A row whose profit counts for less than this in the objective has no best policy to speak of.
_LEAST_WEIGHT = 1e-9


class PriceRequest(NamedTuple):
    """Asks for the rows' responses to multipliers. A price or a cycle that a link pins stays as the plan has it."""

    plan: PlanCandidate
    multipliers: np.ndarray
    #: No price or cycle is pinned after all.
    is_unpinned: bool = False


class Responses(NamedTuple):
    """What the rows of one plan would do at some multipliers."""

    multipliers: np.ndarray
    #: Each row's best policy. It is left out if none pays, or if the row was not priced.
    policies: Policies
    #: [row, term]: what a unit of each term is worth to the plan, after the charges.
    worth: np.ndarray
    #: By row, its present charges for the links that would lapse without it. Leaving would save it none of them.
    rebates: np.ndarray
    #: Every row was priced, and the engine had an answer for each.
    is_complete: bool

    def surplus(self, policies: Policies) -> np.ndarray:
        """Return what each of some policies of the same rows earns after its charges."""
        return (policies.terms * self.worth).sum(axis=1) + policies.kept * self.rebates


def term_worth(models: RowModels, rows: np.ndarray, links: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """Return what a unit of each term of some rows is worth at the multipliers of some links, as [row, term]."""
    table = models.table
    worth = -(table.coefficients(links, rows).T @ multipliers).reshape(rows.size, -1)
    worth[:, PROFIT_TERM] += table.statement.weights[rows]
    return worth


def charges_of(worth: np.ndarray) -> np.ndarray:
    """Return the charge for a unit of each term, in units of the row's own profit."""
    weight = worth[:, [PROFIT_TERM]]
    charges = np.where(weight > _LEAST_WEIGHT, -worth / weight, 0.0)
    charges[:, PROFIT_TERM] = 0.0
    return charges


def price_rows(models: RowModels, requests: Sequence[PriceRequest], may_trade: np.ndarray) -> list[Responses]:
    """Answer the requests of several plans by one run of the engine. `may_trade` masks the rows that could be kept."""
    table = models.table
    policies = Policies.joined([request.plan.policies for request in requests])
    links = LinkLevels.joined([request.plan.links for request in requests])
    multipliers, rows = np.concatenate([request.multipliers for request in requests]), policies.row
    worth = term_worth(models, rows, links.index, multipliers)

    lasting = term_worth(models, rows, links.index, np.where(table.may_lapse[links.index], 0.0, multipliers))
    rebates = ((lasting - worth) * policies.terms).sum(axis=1)

    held, is_pin = _pinned_levels(models, policies, links)
    is_unpinned = np.repeat(
        [each.is_unpinned for each in requests], [each.plan.policies.row.size for each in requests]
    )
    held = {name: np.where(is_unpinned, np.nan, levels) for name, levels in held.items()}
    # The engine gives no least loss that lies where demand ends, unless a limit on the price stops just short of it.
    held["max_price"] = np.where(
        policies.drifts & table.statement.must_stay[rows], policies.point[:, 0], np.nan
    )
    charges = charges_of(term_worth(models, rows, links.index, np.where(is_pin, 0.0, multipliers)))
    # A row that only pins bind, and that has no other piece to go to, would answer with the policy that it has.
    in_sums = (abs(table.coefficients(links.index[table.is_sum[links.index]], rows)).sum(axis=0) > 0).reshape(
        rows.size, -1
    )
    has_no_variables = np.repeat(
        [not request.plan.variables.index.size for request in requests],
        [request.plan.policies.row.size for request in requests],
    )
    has_choice = (
        has_no_variables
        | is_unpinned
        | in_sums.any(axis=1)
        | ~policies.kept
        | (models.piece_counts(rows) > 1)
    )
    is_priced = may_trade[rows] & has_choice & (worth[:, PROFIT_TERM] > _LEAST_WEIGHT)

    responses, has_answer = models.left_out(rows), ~may_trade[rows]
    responses.freed = policies.freed
    for must_stay in (False, True):
        places, problems = [], []
        for model, of_model in models.split(
            policies, is_priced & (table.statement.must_stay[rows] == must_stay)
        ):
            needs_search = (charges[of_model][:, model.unlike_profit] != 0).any(axis=1)
            for positions in (
                each for each in (of_model[needs_search], of_model[~needs_search]) if each.size
            ):
                problem = _holding(
                    model.rows_of(policies[positions]), {name: each[positions] for name, each in held.items()}
                )
                places.append(positions)
                problems.append(model.charged(problem, charges[positions]))
        solutions = solve_groups(problems, optima_only=True, least_loss=must_stay) if problems else []
        for positions, solution in zip(places, solutions, strict=True):
            models.adopt(responses, positions, solution)
            has_answer[positions] = ~np.isin(solution.answers.status, ("failed", "unbounded"))
    models.evaluate(responses)

    ends = np.cumsum([0, *(request.plan.policies.row.size for request in requests)]).tolist()
    return [
        Responses(
            request.multipliers,
            responses[first:last],
            worth[first:last],
            rebates[first:last],
            bool(has_answer[first:last].all()),
        )
        for request, first, last in zip(requests, ends, ends[1:], strict=False)
    ]


def _pinned_levels(
    models: RowModels, policies: Policies, links: LinkLevels
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return by limit the level to which a link pins each row, or NaN; and a mask of the links that do so."""
    table = models.table
    place_of_link, place_of_row = np.full(table.lower.size, -1), np.zeros(table.statement.size, int)
    place_of_link[links.index], place_of_row[policies.row] = (
        np.arange(links.index.size),
        np.arange(policies.row.size),
    )
    in_force = links.index[table.in_force(policies.row[policies.kept])[links.index]]
    # The level that a link gives a row that is left out means something only while other rows keep to it.
    variable_in_use = abs(table.on_variables[in_force]).sum(axis=0) > 0
    has_level = abs(table.on_variables) @ ~variable_in_use == 0
    held, is_pin = {}, np.zeros(links.index.size, bool)
    for limit, (term, pins, rows) in table.pins.items():
        chosen = (place_of_link[pins] >= 0) & has_level[pins]
        at_link, at_row = place_of_link[pins[chosen]], place_of_row[rows[chosen]]
        held[limit], is_pin[at_link] = np.full(policies.row.size, np.nan), True
        held[limit][at_row] = policies.terms[at_row, term] + table.upper[pins[chosen]] - links.level[at_link]
    return held, is_pin


def _holding(problem: GroupProblem, levels: dict[str, np.ndarray]) -> GroupProblem:
    """Give rows some limits, with NaN for none. A row's own fixed price or cycle, or its lower cap, comes first."""
    limits = {}
    for name, level in levels.items():
        if not np.isnan(level).all():
            own = problem.items.limit(name)
            limits[name] = np.fmin(own, level) if name == "max_price" else np.where(np.isnan(own), level, own)
    return problem.with_values(**limits)
