"""Bound and start the variations' decisions, and choose the unknowns that a solver gets in their place."""

import math
from collections.abc import Sequence
from typing import Any

from pyomo.core import Constraint, Var, value

from formulations.cycle import Cycle, Unknown
from formulations.elementary import is_pyomo, is_zero, minus, name_on, plus
from formulations.errors import InputError
from formulations.units import NUMBER
from formulations.variation import Decision, Level


def level(m: Any, given: Level | tuple[float, ...] | None) -> Any:
    """Return a decision's bound or start as a number or a formula, or None if there is none."""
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
    """Bound a decision.

    If a bound is itself a decision, a solver gets the share of the way between the bounds, or the gap to the only one.
    """
    m = cycle.m
    variable, lower, upper = m.component(decision.name), level(m, decision.lower), level(m, decision.upper)
    is_decided = {"lower": _is_variable(lower), "upper": _is_variable(upper)}
    variable.bounds = None if is_decided["lower"] else lower, None if is_decided["upper"] else upper
    sides = [side for side in is_decided if is_decided[side]]
    if not sides:
        return
    if decision.integer:
        raise InputError(f"a bound of the integer {decision.name} is a decision; state that in constraints()")

    m.add_component(f"{decision.name}_within", within := Constraint(sides))
    for side in sides:
        within[side] = lower <= variable if side == "lower" else variable <= upper
        cycle.shadow_names[within[side].local_name] = ""
    if lower is None or upper is None:
        gap = cycle.unknown(f"{decision.name} gap", unit=decision.unit, start=level(m, decision.start))
        cycle.substitutions.append((variable, upper - gap if lower is None else lower + gap))
    else:
        _substitute_share(cycle, decision, lower, upper)


def _is_variable(bound: Any) -> bool:
    return is_pyomo(bound) and bound.is_potentially_variable()


def _substitute_share(cycle: Cycle, decision: Decision, lower: Any, upper: Any) -> None:
    """Give the solver, in place of a decision, its share of the way from the lower bound to the upper."""
    variable, start = cycle.m.component(decision.name), 0.5 if decision.start is None else decision.start
    starts = start if isinstance(start, tuple) else (start,)
    if not all(isinstance(each, int | float) and 0 <= each <= 1 for each in starts):
        raise InputError(
            f"{decision.name} lies between two bounds that move, so its start is a share from 0 to 1"
        )
    share = cycle.unknown(f"{decision.name} share", unit=NUMBER, upper=1.0, start=starts[0], held_at=starts)
    # So written, a share of 1 gives the upper bound to the last digit.
    formula = plus(0 if is_zero(lower) else minus(1, share) * lower, share * upper)
    cycle.substitutions.append((variable, formula))

    # A decision that lies from 0 to t1 needs no regimes as a breakpoint, so note it and its order.
    times = cycle.shelf_times
    if is_zero(lower) or id(lower) in times:
        variable.setlb(0)
        if upper is cycle.m.component("stockout_time") or id(upper) in times:
            times[id(variable)] = set() if is_zero(lower) else {id(lower), *times[id(lower)]}
            times.get(id(upper), set()).add(id(variable))


def add_remaining_unknowns(cycle: Cycle, decisions: Sequence[Decision]) -> None:
    """Make an unknown of each of the cycle's variables for which the cycle gave no formula in other unknowns."""
    known = {id(each) for each, _ in cycle.substitutions} | {id(each.variable) for each in cycle.unknowns}
    known |= {id(cycle.m.component(name)) for name in ("price", *(each.name for each in decisions))}
    for variable in cycle.m.component_data_objects(Var):
        if id(variable) in known:
            continue
        box = {"lower": variable.lower, "upper": variable.upper, "start": variable.value}
        if (name := name_on(cycle.m, variable)) in ("stockout_time", "cycle_length"):
            cycle.substitutions.append((variable, cycle.unknown(f"{name} phase", **box)))
        else:
            cycle.unknowns.append(Unknown(name, variable, integer=variable.is_integer(), **box))


def start_decisions(cycle: Cycle, decisions: Sequence[Decision], prices: Sequence[str]) -> None:
    """Give each decision a starting value, once the price and the cycle have theirs."""
    m, formulas = cycle.m, {id(variable): formula for variable, formula in cycle.substitutions}
    for unknown in cycle.unknowns:
        if unknown.variable.parent_block() is None:
            unknown.variable.set_value(0 if unknown.start is None else value(unknown.start))
    for decision in decisions:
        variable = m.component(decision.name)
        if id(variable) in formulas:
            start = formulas[id(variable)]
        elif decision.name in prices:
            start = m.price
        elif (start := level(m, decision.start)) is None:
            start = 0
        low, high = variable.bounds
        number = min(max(value(start), -math.inf if low is None else low), math.inf if high is None else high)
        variable.set_value(number, skip_validation=True)
