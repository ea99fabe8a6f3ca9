"""Restate the limits that leave a solver no interior, and the bound on the price where demand ends."""

from dataclasses import replace

import numpy as np

from runners.engine.instance import Instance

#: Demand has ended, for a solver, once a price that is higher by this share would have none.
DEMAND_ENDS_WITHIN = 1e-8
#: A limit at its extreme that has no slope is loosened by this much, which gives it an interior.
_LOOSENED_BY = 1e-12
#: The lengths of the phases at which a limit is tried. Slow decay rounds to none in a short phase.
_SHORT_PHASES, _LONG_PHASE = (1e-3, 0.7), 1e3

#: The levels of some unknowns, by their index.
_Fixed = dict[int, np.ndarray | float]


def with_interior(instance: Instance, price: np.ndarray) -> Instance:
    """Return the instance in a form that leaves a solver room to move, near this price."""
    return _restate_extreme_limits(_stop_where_demand_ends(instance, price), price)


def _stop_where_demand_ends(instance: Instance, price: np.ndarray) -> Instance:
    """Hold the price where demand ends. That can be the optimum if the stock on show draws sales of its own."""
    block = instance.block
    here, above = instance.demand_at(price * np.array([[1], [1 + DEMAND_ENDS_WITHIN]]), block.start)
    ends = (here > 0) & (above <= 0)
    if not ends.any():
        return instance
    lower, upper = block.lower.copy(), block.upper.copy()
    lower[0, ends] = upper[0, ends] = price[ends]
    return replace(instance, block=replace(block, lower=lower, upper=upper, artificial_upper=upper))


def _restate_extreme_limits(instance: Instance, price: np.ndarray) -> Instance:
    """Turn a limit at its extreme, such as no waste or a fill rate of 1, into a bound of the phase that it forbids.

    A regime that needs that phase is then empty. If a decision can meet the limit too, as a warehouse in which
    nothing spoils does, the phase stays free and the limit stays a constraint. If that constraint has no slope
    where it is met, no multiplier could explain an optimum there, so it is loosened by a negligible amount.
    """
    block, phases = instance.block, instance.phases
    is_ceiling = (block.ceiling == 0) & np.isinf(block.floor)
    is_extreme = is_ceiling | ((block.floor == 1) & np.isinf(block.ceiling))
    if not is_extreme.any():
        return instance
    extreme, empty = np.where(is_ceiling, 0.0, 1.0), instance.empty
    upper, floor, ceiling = block.upper.copy(), block.floor.copy(), block.ceiling.copy()

    def levels(lengths: tuple[float, ...], fixed: _Fixed) -> np.ndarray:
        points = (_trial_point(instance, price, length, fixed) for length in lengths)
        return np.array([block.values(x)[1:] for x in points])

    decision_ends: list[_Fixed] = [
        {axis: np.where(np.isfinite(bound[axis]), bound[axis], block.start[axis])}
        for axis in instance.decisions
        for bound in (block.lower, block.upper)
    ]
    tried = np.array([levels((*_SHORT_PHASES, _LONG_PHASE), fixed) for fixed in ({}, *decision_ends)])
    has_interior = ((tried > floor) & (tried < ceiling)).any(axis=(0, 1))
    depends_on_phases = (tried != tried[:, :1]).any(axis=(0, 1))
    is_open = is_extreme & depends_on_phases & ~has_interior

    for fixed, found in zip(decision_ends, tried[1:], strict=True):
        if (is_met := is_open & (found == extreme).all(axis=0)).any():
            _, jacobian = block.linearised(_trial_point(instance, price, _SHORT_PHASES[-1], fixed))
            is_flat = is_met & (jacobian[1:] == 0).all(axis=1)
            ceiling[is_flat] += _LOOSENED_BY
            floor[is_flat] -= _LOOSENED_BY
            is_open &= ~is_met
    for axis in phases:
        holds = is_open & (levels(_SHORT_PHASES, {axis: 0.0}) == extreme).all(axis=0)
        upper[axis] = np.where(holds.any(axis=0), block.lower[axis], upper[axis])
        empty = empty | (holds.any(axis=0) & (block.lower[axis] > 0))
        floor[holds], ceiling[holds], is_open = -np.inf, np.inf, is_open & ~holds
    block = replace(block, upper=upper, artificial_upper=upper, floor=floor, ceiling=ceiling)
    return replace(instance, empty=empty, block=block)


def _trial_point(instance: Instance, price: np.ndarray, length: float, fixed: _Fixed) -> np.ndarray:
    """Return the point at which every phase has this length, apart from the unknowns that are `fixed`."""
    block, phases = instance.block, instance.phases
    x = block.start.copy()
    x[0], x[phases] = price, np.minimum(block.lower[phases] + length, block.upper[phases])
    for axis, level in fixed.items():
        x[axis] = level
    return x
