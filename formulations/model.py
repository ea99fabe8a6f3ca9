"""State the Pyomo model of one item in one regime, on a model of its own or on any block."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pyomo.core import Any as Anything
from pyomo.core import (
    ConcreteModel,
    Constraint,
    ConstraintList,
    Expression,
    Integers,
    Objective,
    Param,
    Reals,
    Var,
    maximize,
    value,
)
from pyomo.core.base.param import ScalarParam
from pyomo.core.expr import SumExpression, identify_variables, replace_expressions

from formulations import paper
from formulations.cycle import FLOWS, Cycle, Unknown
from formulations.edit_checks import WatchedModel, refuse_lost_edits
from formulations.elementary import is_pyomo, is_zero, minus, name_on, plus
from formulations.errors import InputError
from formulations.formulation import Formulation, Regime
from formulations.limits import LIMITS
from formulations.step_ranges import range_relations
from formulations.steps import Steps
from formulations.units import NUMBER
from formulations.variation import Decision, Level, Split, is_built_in

SCENARIOS = (1, 2)
#: Where the money goes, per unit of time. Profit is the first less the others, and less the variations' costs.
MONEY = ("revenue", *paper.COSTS, "extra_cost")
#: The components that are put on a model after its variations' constraints.
_ADDED_LATER = ("limits", "borders", "cases", "price_steps", "cycle_steps", "shortage", "row")


class Parameter(ScalarParam):
    """An input that a user may set to a formula, in which it stands for what it was before."""

    def set_value(self, value: Any, index: Any = None) -> None:
        if hasattr(value, "is_expression_type"):
            value = replace_expressions(
                value,
                {id(self): self.value},
                descend_into_named_expressions=False,
                remove_named_expressions=False,
            )
            if not any(True for _ in identify_variables(value)):
                value = value() if callable(value) else value
        super().set_value(value)


class Side(NamedTuple):
    """One side of a split, on which its quantity has reached `lower` and is below `upper`. Either may be None."""

    quantity: str
    lower: Any
    upper: Any


@dataclass
class ItemModel:
    """An item's Pyomo model or block, with what the compiler must know about how it was made."""

    model: Any
    cycle: Cycle
    unit_cost: Any
    decisions: list[Decision]
    sides: list[Side] = field(default_factory=list)
    #: The variations' own costs, by name.
    costs: dict[str, Any] = field(default_factory=dict)
    #: What a user's code did that may have no effect, for the result's message.
    notes: list[str] = field(default_factory=list)
    #: The substitution of `gross_margin` less `running_cost` for revenue less the six costs.
    by_margin: tuple[Any, Any] = (None, None)


def assemble(
    formulation: Formulation,
    regime: Regime,
    values: Mapping[str, float] | None = None,
    editable: bool = True,
) -> ItemModel:
    """State an item on a new model of its own. The arguments are those of `state_item`."""
    kind = WatchedModel if editable and not formulation.is_built_in else ConcreteModel
    return state_item(new_model(regime, kind), formulation, regime, values, editable)


def new_model(regime: Regime, kind: Any = ConcreteModel) -> Any:
    """Return an empty model of the class `kind`, named after its scenario."""
    return kind(name=f"perishopt scenario {regime.scenario}")


def state_item(
    m: Any,
    formulation: Formulation,
    regime: Regime,
    values: Mapping[str, float] | None = None,
    editable: bool = True,
) -> ItemModel:
    """State one regime of an item, without its limits, on the empty Pyomo block `m`.

    Conditionals choose the formulas, so they hold for any values of the inputs. Without `values`, the inputs are
    symbols only. If they are `editable`, a user may set one to a formula; otherwise they are Pyomo's own Params.
    The objective `profit` is active only if the block is a whole model.
    """
    m.scenario = regime.scenario
    _add_inputs(m, formulation, regime, values, editable)
    steps = Steps(m, formulation.curve, formulation.variations, formulation.node_factor)
    cycle = formulation.cycle(m, steps)
    decisions = [decision for variation in formulation.variations for decision in variation.decisions]
    m.price = Var(bounds=(0, None))
    cycle.add_decisions()
    for decision in decisions:
        _add(m, decision.name, Var(domain=Integers if decision.integer else Reals))

    with _with_shelf(cycle):
        item_model = ItemModel(m, cycle, _add_unit_cost(m, steps), decisions)
        for decision in decisions:
            add_bounds(cycle, decision)
        m.demand_rate = Expression(expr=steps.demand())
        _add_flows(cycle)
        add_remaining_unknowns(cycle, decisions)
        for name, quantity in steps.named("quantities").items():
            _add(m, name, Expression(expr=quantity))
        _add_profit(item_model)
        _add_constraints(cycle, formulation)
        if not formulation.is_built_in:
            _add_step_ranges(cycle, formulation)

    steps.refuse_those_not_followed()
    _refuse_overwritten_names(item_model, formulation)
    item_model.sides = [_side(m, *each) for each in zip(formulation.splits, regime.sides, strict=True)]
    if not formulation.is_built_in:
        _check_variations(item_model)
    if steps.edited:
        _follow_edits(item_model)
    if m.parent_block() is not None:
        m.profit.deactivate()
    return item_model


def _add_inputs(
    m: Any, formulation: Formulation, regime: Regime, values: Mapping[str, float] | None, editable: bool
) -> None:
    """Add the numeric inputs as parameters, and the words and the regime as plain attributes."""
    for name in formulation.parameters:
        add_parameter(m, name, values[name] if values else None, editable)
    for name, word in formulation.words:
        setattr(m, name, word)
    if formulation.splits:
        m.regime = {split.name: side for split, side in zip(formulation.splits, regime.sides, strict=True)}


def add_parameter(m: Any, name: str, number: float | None, editable: bool = True) -> Any:
    """Add a mutable parameter for an input, and return it."""
    parameter = (Parameter if editable else Param)(mutable=True, within=Anything)
    _add(m, name, parameter)
    if number is not None:
        parameter.set_value(number)
    return parameter


@contextmanager
def _with_shelf(cycle: Cycle) -> Iterator[None]:
    """Offer `m.shelf` to the steps, but leave it off the finished model. A user's input of that name comes first."""
    if hasattr(cycle.m, "shelf"):
        yield
    else:
        cycle.m.shelf = cycle.shelf
        yield
        del cycle.m.shelf


def _add_unit_cost(m: Any, steps: Steps) -> Any:
    """Return what is paid for a unit, and make it the price's lower bound unless it depends on a decision."""
    if not steps.replaces("unit_cost", "cost"):
        m.price.setlb(m.unit_cost)
        return m.unit_cost
    m.unit_cost_paid = Expression(expr=steps.unit_cost())
    if m.unit_cost_paid.is_fixed():
        m.price.setlb(m.unit_cost_paid.expr)
    return m.unit_cost_paid


def _add_flows(cycle: Cycle) -> None:
    """Add the cycle's own flows, and the quantities that follow from them."""
    m = cycle.m
    cycle.add_flows()
    if missing := [name for name in FLOWS if m.component(name) is None]:
        raise InputError(f"{type(cycle).__name__} must put {', '.join(missing)} on the model")
    for name, formula in (
        ("shortage_time", lambda: m.cycle_length - m.stockout_time),
        ("fill_rate", lambda: m.stockout_time / m.cycle_length),
        ("waste_share", lambda: m.units_spoiled / m.order_quantity),
    ):
        if m.component(name) is None:
            m.add_component(name, Expression(expr=formula()))


def _add_profit(item_model: ItemModel) -> None:
    """Add the amounts of money per unit of time, and the objective."""
    m, cycle = item_model.model, item_model.cycle
    p, c, T = m.price, item_model.unit_cost, m.cycle_length
    paper.add_money(m, c, cycle.steps.cost_per_order())
    cycle.amend_money(c)
    m.extra_cost = Expression(expr=0)

    # Revenue less purchasing would bury small costs, and with them the best cycle, in rounding error. So if it
    # can, a solver gets the same profit as the margin on all demand, less what the cycle forgoes and costs.
    margin, earned = (p - c) * m.demand_rate, paper.profit(m)
    m.gross_margin = Expression(expr=margin)
    m._forgone = Expression(expr=margin - m.revenue + m.purchasing)
    m.running_cost = Expression(
        expr=m._forgone + m.ordering + m.holding + m.backlogging + m.lost_sales + m.spoilage
    )
    item_model.by_margin = earned, m.gross_margin - m.running_cost
    if (forgone := cycle.margin_forgone(p, c)) is not None:
        cycle.substitutions.append(item_model.by_margin)
        cycle.exact.append((m._forgone, forgone / T))

    for name, amount in cycle.steps.named("cost").items():
        item_model.costs[name] = _add(m, name, Expression(expr=amount))
    # A minus sign would merge the two sums, and leave nothing to substitute.
    profit = SumExpression([earned, *(-cost for cost in (m.extra_cost, *item_model.costs.values()))])
    m.profit = Objective(expr=profit, sense=maximize)


def _add_constraints(cycle: Cycle, formulation: Formulation) -> None:
    """Add the variations' constraints, and note what the shadow price of each is called."""
    for name, relation in cycle.steps.named("constraints").items():
        # A constraint may be named after an input or a quantity. Its shadow price keeps that name.
        component_name = name
        while hasattr(cycle.m, component_name) or component_name in _ADDED_LATER:
            component_name += "_limit"
        _add(cycle.m, component_name, Constraint(expr=relation))
        cycle.shadow_names[component_name] = name


def _add_step_ranges(cycle: Cycle, formulation: Formulation) -> None:
    """Add the constraints that keep a user's steps where their values make sense, such as `course_range`."""
    ranges = range_relations(cycle.m, cycle.steps, formulation.inputs, own_cycle=not is_built_in(cycle))
    for step, relations in ranges.items():
        constraints = _add(cycle.m, f"{step}_range", ConstraintList())
        for relation in relations:
            cycle.shadow_names[constraints.add(relation).local_name] = constraints.local_name


def _check_variations(item_model: ItemModel) -> None:
    """Refuse what a user's variation or cycle put on the model and the compiler would not follow."""
    m = item_model.model
    for objective in m.component_objects(Objective, active=True):
        if objective is not m.profit:
            raise InputError(
                f"a variation adds the Objective {objective.local_name}; add it in customize, "
                "or return an amount of money from cost()"
            )
    components = {each.local_name: each for each in m.component_objects((Param, Var, Expression))}
    item_model.notes += refuse_lost_edits(m, components, "a variation")


def _refuse_overwritten_names(item_model: ItemModel, formulation: Formulation) -> None:
    """Refuse an input or a decision that has lost its place to one of the cycle's components of the same name."""
    m = item_model.model
    lost = [name for name in formulation.numbers if m.component(name).ctype is not Param]
    lost += [each.name for each in item_model.decisions if m.component(each.name).ctype is not Var]
    lost += [name for name, word in formulation.words if getattr(m, name) is not word]
    if lost:
        raise _name_taken(lost[0])


def _side(m: Any, split: Split, reached: int) -> Side:
    """Return the side of a split on which so many of its thresholds are reached."""
    if m.component(split.quantity) is None:
        raise InputError(f"the split {split.name} is on {split.quantity}, which the model does not have")
    thresholds = [None, *map(m.component, split.thresholds), None]
    return Side(split.quantity, thresholds[reached], thresholds[reached + 1])


def _follow_edits(item_model: ItemModel) -> None:
    """Drop the solver's own forms of the formulas that a step has edited, so that the edits take effect."""
    m, cycle, edited = item_model.model, item_model.cycle, item_model.cycle.steps.edited
    for name in sorted(cycle.bypassed):
        if id(m.component(name)) in edited:
            raise InputError(f"a variation changes {name}, which this row's money does not read")
    cycle.exact.clear()
    cycle.substitutions[:] = [
        pair for pair in (*cycle.substitutions, item_model.by_margin) if id(pair[0]) not in edited
    ]


def _name_taken(name: str) -> InputError:
    return InputError(f"a variation uses the name {name}, which the model has already; give it another")


def _add(m: Any, name: str, component: Any) -> Any:
    if hasattr(m, name) or (name in LIMITS and not isinstance(component, Param)):
        raise _name_taken(name)
    m.add_component(name, component)
    return component


# The variations' decisions, and the unknowns that a solver gets in their place.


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
