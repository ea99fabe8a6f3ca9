"""The stock and the price over one cycle, by the model's own formulas."""

from dataclasses import replace
from typing import Any

import numpy as np

from formulations import InputError
from formulations.columns import Items
from formulations.model import assemble
from formulations.timed import symbol
from runners.compile.statement import Statement, draft_of, statements_of
from runners.compile.tape import ON_ARRAYS, record
from runners.engine.exactness import NODE_FACTORS
from runners.nlp.functions import COMPILING
from runners.studies.policy import Policy, outputs_at, unknowns_of


def over_cycle(items: Items, policy: Policy, times: Any) -> tuple[np.ndarray, np.ndarray]:
    """For one item at these times: the stock, or the backlog below 0; and the price that a customer pays."""
    policy = {name: np.array([value], dtype=float) for name, value in policy.items()}
    formulation = replace(items.formulation, node_factor=NODE_FACTORS[1])
    times = np.asarray(times, dtype=float)
    with COMPILING, np.errstate(all="ignore"):
        number, statement = next(
            (number, statement)
            for number, statement in enumerate(statements_of(items.formulation), 1)
            if _holds(items, statement, unknowns_of(items, number, policy))
        )
        assembled, clock = assemble(formulation, statement.regime), symbol("clock")
        if (stock := assembled.cycle.net_stock(clock)) is None:
            raise InputError(
                f"{formulation.cycle.__name__} has no method net_stock, so its stock cannot be drawn"
            )
        draft = draft_of(assembled, formulation)
        unknowns = [*(each.variable for each in draft.unknowns), clock]
        terms = stock, assembled.cycle.price_at(clock)
        recording = record(terms, unknowns, draft.substitutions, integers=True, nonsmooth=True)
        numbers = [items.values[leaf.name] for leaf in recording.parameters]
        found = recording.tape.replay(ON_ARRAYS, [*unknowns_of(items, number, policy), times], numbers)
    return found[0] + 0 * times, found[1] + 0 * times


def _holds(items: Items, statement: Statement, x: np.ndarray) -> bool:
    """Whether a point lies within the borders of a regime."""
    for border in (each.key for each in statement.conditions if each.is_border):
        floor, level, ceiling = outputs_at(
            items, statement, x, (f"{border} floor", border, f"{border} ceiling")
        )
        if level < floor - 1e-9 * abs(floor) or level > ceiling + 1e-9 * abs(ceiling):
            return False
    return True
