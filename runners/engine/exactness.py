"""Set a variation's integrals beside a step-by-step integration of its assumptions."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from formulations.columns import Items, in_parts
from formulations.tape import ON_ARRAYS
from runners.engine.answers import Answers
from runners.engine.checks.integration import check_integrals
from runners.engine.shapes import statements
from runners.nlp.compile.compiled_regime import CompiledRegime
from runners.nlp.compile.symbolic_problem import CLOCK, TRACED

#: A model that fails the check is solved again with so many times the nodes.
NODE_FACTORS = (1, 2, 4)
_PRECISION, _FINEST = 1e-7, 1e-11
_MOST_ROWS = 1024
NEGATIVE_DEMAND = (
    "a variation makes demand negative within the best cycle; keep its course() and demand_at() at 0 or more"
)


def inexact(items: Items, answers: Answers) -> np.ndarray:
    """Which policies have a profit that the integration does not confirm. One with negative demand is withdrawn."""
    found, negative = np.zeros((2, len(items)), dtype=bool)
    for regime, statement in enumerate(statements(items) if items.formulation.variations else (), 1):
        traced = [name.removeprefix(TRACED) for name in statement.outputs if name.startswith(TRACED)]
        alike = np.flatnonzero(answers.regime == regime)
        for rows in in_parts(alike, _MOST_ROWS) if traced else ():
            part, x = items[rows], answers.point[rows, : len(statement.axes)].T
            formulas = partial(_formulas, statement, part.values, x)
            profit, revenue = formulas(("profit", "revenue"), np.arange(rows.size), {})
            # A profit near 0 is a difference of large sums, which must then be more exact.
            tolerance = _PRECISION * np.fmin(np.maximum(np.abs(profit / revenue), 0.01), 1)
            # So must spoilage, where it costs more than a sale brings or has a small limit.
            weighed = tolerance * np.fmin(x[0] / (part.c + part.m), 1)
            for_spoilage = np.maximum(np.fmin(weighed, _PRECISION * part.limit("max_waste")), _FINEST)
            holds, negative[rows] = check_integrals(traced, formulas, tolerance, for_spoilage)
            found[rows] = ~holds
    if negative.any():
        answers.withdraw(negative, NEGATIVE_DEMAND)
    return found & ~negative


def _formulas(
    statement: CompiledRegime,
    values: Mapping[str, np.ndarray],
    x: np.ndarray,
    names: Sequence[str],
    rows: np.ndarray,
    state: Mapping[str, Any],
) -> list[Any]:
    """On arrays, as compiling them would take longer than their few uses."""
    tape, parameters = statement.select(
        [TRACED + name if TRACED + name in statement.positions else name for name in names]
    )
    numbers = [
        state.get(name.removeprefix(CLOCK).strip() or "time", np.float64(0))
        if name.startswith(CLOCK)
        else values[name][rows]
        for name in parameters
    ]
    return tape.replay(ON_ARRAYS, list(x[:, rows]), numbers)
