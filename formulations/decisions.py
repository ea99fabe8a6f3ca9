"""The variables of a model, and what a solver gets in their place."""

import math
from collections.abc import Sequence
from typing import Any

from pyomo.core import Constraint, Var, value

from formulations.cycle import Cycle, Unknown
from formulations.elementary import is_pyomo, is_zero, minus, plus
from formulations.errors import InputError
from formulations.units import NUMBER
from formulations.variation import Decision, Level


def level(m: Any, given: Level | tuple[float, ...] | None) -> Any:
    """A decision's bound or start, as a number or a formula; None for no bound."""
    if isinstance(given, str):
        if m.component(given) is None:
            raise InputError(
                f"a decision's bound or start is {given}, which is no input or decision of this row"
            )
        return m.component(given)
    if isinstance(given, tuple):
        raise InputError("only a decision between two others may have several starts")
    if callable(given):
        try:
            given = given(m)
        except AttributeError as error:
            raise InputError(
                f"a decision's bound or start reads {error.name}, which is no input or decision of this row"
            ) from error
    return None if isinstance(given, float) and math.isinf(given) else given


def add_bounds(cycle: Cycle, decision: Decision) -> None:
    """Where a bound is itself a decision, a solver gets the share of the way between them, or the gap to one."""
    m = cycle.m
    variable, lower, upper = m.component(decision.name), level(m, decision.lower), level(m, decision.upper)
    moves = [is_pyomo(each) and each.is_potentially_variable() for each in (lower, upper)]
    variable.bounds = None if moves[0] else lower, None if moves[1] else upper
    if not any(moves):
        return
    if decision.integer:
        raise InputError(f"a bound of the integer {decision.name} is a decision; state that in constraints()")

    relations = {"lower": lambda: lower <= variable, "upper": lambda: variable <= upper}
    within = Constraint([side for side, is_moving in zip(relations, moves, strict=True) if is_moving])
    m.add_component(f"{decision.name}_within", within)
    for side in within.index_set():
        within[side] = relations[side]()
        cycle.shadow_names[within[side].name] = ""

    if lower is None or upper is None:
        start = level(m, decision.start)
        gap = cycle.unknown(f"{decision.name} gap", unit=decision.unit, start=start)
        cycle.substitutions.append((variable, upper - gap if lower is None else lower + gap))
        return
    starts = (
        decision.start
        if isinstance(decision.start, tuple)
        else (0.5 if decision.start is None else decision.start,)
    )
    if not all(isinstance(each, int | float) and 0 <= each <= 1 for each in starts):
        raise InputError(
            f"{decision.name} lies between two bounds that move, so its start is a share from 0 to 1"
        )
    share = cycle.unknown(f"{decision.name} share", unit=NUMBER, upper=1.0, start=starts[0], held_at=starts)
    # So written, a share of 1 gives the upper bound to the last digit.
    formula = plus(0 if is_zero(lower) else minus(1, share) * lower, share * upper)
    cycle.substitutions.append((variable, formula))
    if is_zero(lower) or id(lower) in cycle.shelf_times:
        variable.setlb(0)
        earlier = set() if is_zero(lower) else {id(lower), *cycle.shelf_times[id(lower)]}
        if upper is m.component("stockout_time") or id(upper) in cycle.shelf_times:
            cycle.shelf_times[id(variable)] = earlier
            cycle.shelf_times.get(id(upper), set()).add(id(variable))


def add_remaining_unknowns(cycle: Cycle, decisions: Sequence[Decision]) -> None:
    """Each variable of the cycle for which it gave no formula in unknowns is one itself."""
    known = {id(each) for each, _ in cycle.substitutions} | {id(each.variable) for each in cycle.unknowns}
    known |= {id(cycle.m.component(name)) for name in ("price", *(each.name for each in decisions))}
    for variable in cycle.m.component_data_objects(Var):
        if id(variable) in known:
            continue
        box = {"lower": variable.lower, "upper": variable.upper, "start": variable.value}
        if variable.name in ("stockout_time", "cycle_length"):
            cycle.substitutions.append((variable, cycle.unknown(f"{variable.name} phase", **box)))
        else:
            cycle.unknowns.append(Unknown(variable.name, variable, integer=variable.is_integer(), **box))


def start_decisions(cycle: Cycle, decisions: Sequence[Decision], prices: Sequence[str]) -> None:
    """Give each a value, once the price and the cycle have theirs. One between two others starts at its share."""
    m, formulas = cycle.m, {id(variable): formula for variable, formula in cycle.substitutions}
    for unknown in cycle.unknowns:
        if unknown.variable.parent_block() is None:
            unknown.variable.set_value(0 if unknown.start is None else value(unknown.start))
    for decision in decisions:
        variable = m.component(decision.name)
        start = None if id(variable) in formulas else level(m, decision.start)
        start = formulas.get(
            id(variable), m.price if decision.name in prices else 0 if start is None else start
        )
        low, high = variable.bounds
        number = min(max(value(start), -math.inf if low is None else low), math.inf if high is None else high)
        variable.set_value(number, skip_validation=True)
