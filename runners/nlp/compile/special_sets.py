"""Restate special ordered sets, which Pyomo's `Piecewise` makes by default, with binary variables."""

from typing import Any

from pyomo.core import Binary, Block, ConstraintList, SOSConstraint, Var

from formulations.errors import InputError


def replace_ordered_sets(m: Any) -> None:
    """Replace each set of level n by the choice of one run of n neighbours, outside which all members are 0."""
    for number, ordered in enumerate(list(m.component_data_objects(SOSConstraint, active=True))):
        members = [member for member, _ in sorted(ordered.get_items(), key=lambda pair: pair[1])]
        _bound(members, ordered)
        m.add_component(f"ordered_set_{number}", block := Block())
        runs = range(max(len(members) - ordered.level + 1, 1))
        block.run, block.rules = Var(runs, domain=Binary), ConstraintList()
        block.rules.add(sum(block.run.values()) == 1)
        for place, member in enumerate(members):
            chosen = sum(block.run[run] for run in runs if run <= place < run + ordered.level)
            block.rules.add(member <= member.ub * chosen)
            if member.lb < 0:
                block.rules.add(member >= member.lb * chosen)
        ordered.parent_component().deactivate()


def _bound(members: list[Any], ordered: Any) -> None:
    """Make sure that each member of a set has both its bounds, deriving them from its block if need be."""
    if any(None in member.bounds for member in members) and ordered.parent_block() is not ordered.model():
        from pyomo.contrib.fbbt.fbbt import fbbt

        fbbt(ordered.parent_block())
    for member in members:
        if None in member.bounds:
            raise InputError(f"{member.name} is in the set {ordered.name}, so it needs both its bounds")
