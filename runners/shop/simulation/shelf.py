"""Move the goods of the simulated shop, step by step. Numba compiles this file, and caches the result.

Many shops run side by side, one in each lane. Lanes are the last axis of every array, so that the innermost
loops become vector instructions. Numba's cache does not notice a change in another file, so whatever is
compiled stays in this one.

The functions share two arguments. `ages` lists the ages of which any lane has stock, oldest first, and
`stocked` is the length of that list. Only those ages are visited, which is what makes a long shelf life cheap.
"""

import math
from typing import NamedTuple

import numpy as np

from runners.shop.simulation.compiling import compiled

#: The rows of an array of flows. All are sums over time, except COUNTED: the stock that the latest order counted.
#: PEAK is the stock just after a delivery. It is the first of seven rows, one for each day of a week.
(DEMANDED, SHORT, LOST, SPOILED, STOCK_TIME, BACKLOG_TIME, BACKLOG, ORDERED, DELIVERED, COUNTED, PEAK) = (
    range(11)
)
FLOWS = PEAK + 7
#: What an order subtracts from its level: the stock position, the projected stock, or nothing.
POSITION, PROJECTED, NOTHING = range(3)


class Timetable(NamedTuple):
    """One round, which repeats: a cycle, or a week. It has periods of equal length, each cut into the same steps.

    A delivery comes at the start of a period, and ages are counted in periods. A cycle is one period of several
    steps; a week is seven periods of one step.
    """

    #: The length of each step of a period.
    lengths: np.ndarray
    #: The mean demand in each step of the round.
    mean_demand: np.ndarray
    #: The share of the stock that does not spoil, by half of a step, step of a period and age.
    #: The last age also holds all older stock.
    kept: np.ndarray
    #: For each step of the round, the share of customers who wait: at its end, and on average over it.
    staying: np.ndarray
    #: For each period, the number of periods that its delivery must cover, or 0 if no delivery comes.
    covers: np.ndarray
    #: An order is placed before this step, and comes at the start of the period `lead` later.
    order_step: int
    lead: int
    #: POSITION, PROJECTED or NOTHING.
    counting: int
    #: Orders are multiples of this. It is 0 if any amount can be ordered.
    case_size: float
    lifo_share: float
    #: Holding is paid on the mean of a step's opening and closing stock, even if the shelf empties early.
    holds_by_ends: bool


class Goods(NamedTuple):
    """The state of each lane's shop."""

    #: The units on the shelf, by age.
    shelf: np.ndarray
    #: The units on order, by the number of periods until they come.
    due: np.ndarray
    #: The units for which customers are waiting.
    waiting: np.ndarray


@compiled
def advance(
    table: Timetable, levels: np.ndarray, goods: Goods, flows: np.ndarray, demand: np.ndarray,
    ranks: np.ndarray, starts: np.ndarray, first: int, last: int,
) -> None:  # fmt: skip
    """Run the steps from `first` up to `last`, counted from the start of a round, and add to the `flows`.

    `demand[0 or 1, step of the round]` lists the amounts that may be asked of the oldest or the freshest stock.
    In the i-th step, the lanes draw from that list at the `ranks` from `starts[i]` onwards.
    """
    lanes, steps, periods = len(goods.waiting), len(table.lengths), len(table.covers)
    asked, ages = np.zeros((3, lanes)), np.empty(len(goods.shelf), np.int64)
    ahead = Goods(np.zeros(goods.shelf.shape), np.zeros(goods.due.shape), np.zeros(lanes))
    flows_ahead, ages_ahead = np.zeros(flows.shape), np.empty(len(ages), np.int64)
    stocked = _stocked_ages(goods.shelf, ages)
    for now in range(first, last):
        period, step = now // steps % periods, now % steps
        arrival = (period + table.lead) % periods
        if step == table.order_step and table.covers[arrival]:
            counted = flows[COUNTED]
            if table.counting == POSITION:
                _net_stock(goods, ages, stocked, counted)
                for later in range(len(goods.due)):
                    _add(counted, goods.due[later], 1.0)
            elif table.counting == PROJECTED:
                _project(table, period, goods, ages, stocked, ahead, ages_ahead, flows_ahead, asked, counted)
            else:
                _fill(counted, 0.0)
            _order(levels[arrival], counted, table.case_size, goods.due[table.lead], flows[ORDERED])
        if step == 0 and (table.covers[period] or _any(goods.due[0])):
            stocked = _deliver(goods, ages, stocked, flows, period % 7)

        drawn = ranks[starts[now - first] :]
        for side in range(2 if table.lifo_share else 1):
            amounts, wanted = demand[side, period * steps + step], asked[side]
            for lane in range(lanes):
                wanted[lane] = amounts[drawn[lane]]
        _trade(table, period, step, goods, ages, stocked, asked, flows)
        if step == steps - 1:
            stocked = _age(goods, ages, stocked)


@compiled
def _project(
    table: Timetable, today: int, goods: Goods, ages: np.ndarray, stocked: int,
    ahead: Goods, ages_ahead: np.ndarray, flows: np.ndarray, asked: np.ndarray, counted: np.ndarray,
) -> None:  # fmt: skip
    """Put into `counted` the stock expected on the morning of an order's arrival, less what would spoil unsold.

    The shelf is copied into `ahead`, and run forward with each day's mean demand.
    """
    for index in range(stocked):
        ages_ahead[index] = ages[index]
        _copy(ahead.shelf[ages[index]], goods.shelf[ages[index]])
    for later in range(len(goods.due)):
        _copy(ahead.due[later], goods.due[later])
    _copy(ahead.waiting, goods.waiting)

    days = len(table.covers)
    arrival = (today + table.lead) % days
    for later in range(table.lead + table.covers[arrival]):
        day = (today + later) % days
        if later <= table.lead and _any(ahead.due[0]):
            stocked = _deliver(ahead, ages_ahead, stocked, flows, day % 7)
        if later == table.lead:
            _net_stock(ahead, ages_ahead, stocked, counted)
            _fill(flows[SPOILED], 0.0)
        if later == table.lead + table.covers[arrival] - 1 or (later >= table.lead and not stocked):
            break
        # Once the order has come, those who take the freshest buy from it.
        _fill(asked[0], table.mean_demand[day] * (1 - table.lifo_share))
        _fill(asked[1], table.mean_demand[day] * table.lifo_share if later < table.lead else 0.0)
        _trade(table, day, np.int64(0), ahead, ages_ahead, stocked, asked, flows)
        stocked = _age(ahead, ages_ahead, stocked)
    _add(counted, flows[SPOILED], -1.0)
    for index in range(stocked):
        _fill(ahead.shelf[ages_ahead[index]], 0.0)


@compiled
def _order(level: float, counted: np.ndarray, case_size: float, due: np.ndarray, ordered: np.ndarray) -> None:
    """Order the level less the counted stock, rounded to the nearest case."""
    for lane in range(len(due)):
        units = max(level - counted[lane], 0.0)
        if case_size:
            units = np.floor(units / case_size + (0.5 + 1e-9)) * case_size
        due[lane] += units
        ordered[lane] += units


@compiled
def _deliver(goods: Goods, ages: np.ndarray, stocked: int, flows: np.ndarray, weekday: int) -> int:
    """Serve the waiting customers from the delivery, and shelve the rest. Return the number of ages in stock."""
    due, fresh, waiting = goods.due[0], goods.shelf[0], goods.waiting
    _add(flows[DELIVERED], due, 1.0)
    _add(flows[BACKLOG], waiting, 1.0)
    for lane in range(len(due)):
        served = min(due[lane], waiting[lane])
        waiting[lane] -= served
        fresh[lane] += due[lane] - served
        due[lane] = 0.0
    if not stocked or ages[stocked - 1]:
        ages[stocked] = 0
        stocked += 1
    for index in range(stocked):
        _add(flows[PEAK + weekday], goods.shelf[ages[index]], 1.0)
    return stocked


@compiled
def _trade(
    table: Timetable, period: int, step: int, goods: Goods, ages: np.ndarray, stocked: int,
    asked: np.ndarray, flows: np.ndarray,
) -> None:  # fmt: skip
    """Run one step: half of its decay, then its sales, then the other half.

    `asked[0]` is the demand for the oldest stock, and `asked[1]` that for the freshest. Both are overwritten.
    """
    unmet, fresh, wanted, waiting = asked[0], asked[1], asked[2], goods.waiting
    length, stock_time = table.lengths[step], flows[STOCK_TIME]
    _spoil(goods.shelf, ages, stocked, table.kept[0, step], flows[SPOILED])
    _copy(wanted, unmet)
    if table.lifo_share:
        _add(wanted, fresh, 1.0)
        for index in range(stocked - 1, -1, -1):
            _sell(goods.shelf[ages[index]], fresh, stock_time, 0.0)
        _add(unmet, fresh, 1.0)
    for index in range(stocked):
        _sell(goods.shelf[ages[index]], unmet, stock_time, length)
    _spoil(goods.shelf, ages, stocked, table.kept[1, step], flows[SPOILED])

    _add(flows[DEMANDED], wanted, 1.0)
    _add(flows[SHORT], unmet, 1.0)
    _add(flows[LOST], unmet, 1.0)
    # Demand flows evenly within a step, so the shelf is empty for the share of it that is unmet.
    empty, early = wanted, 0.0 if table.holds_by_ends else 1.0
    for lane in range(len(unmet)):
        sold, empty[lane] = wanted[lane] - unmet[lane], unmet[lane] / (wanted[lane] + 1e-300)
        stock_time[lane] += length / 2 * sold * (1 - early * empty[lane])
    now = period * len(table.lengths) + step
    at_end, on_average = table.staying[now, 0], table.staying[now, 1]
    lost, backlog_time = flows[LOST], flows[BACKLOG_TIME]
    _add(backlog_time, waiting, length)
    for lane in range(len(unmet) if on_average else 0):
        # Patience falls ever more slowly with the wait, so it is interpolated by its reciprocal.
        stayed = (
            unmet[lane] * at_end * on_average / (on_average + empty[lane] * (at_end - on_average) + 1e-300)
        )
        lost[lane] -= stayed
        backlog_time[lane] += length / 2 * stayed * empty[lane]
        waiting[lane] += stayed


@compiled
def _sell(units: np.ndarray, asked: np.ndarray, stock_time: np.ndarray, length: float) -> None:
    """Meet what is `asked` from the units of one age, and count the time for which the rest is held."""
    for lane in range(len(units)):
        sold = min(units[lane], asked[lane])
        units[lane] -= sold
        asked[lane] -= sold
        stock_time[lane] += length * units[lane]


@compiled
def _spoil(shelf: np.ndarray, ages: np.ndarray, stocked: int, kept: np.ndarray, spoiled: np.ndarray) -> None:
    """Remove from each age the share that is not `kept`."""
    for index in range(stocked):
        units, share = shelf[ages[index]], kept[ages[index]]
        for lane in range(len(units) if share < 1 else 0):
            spoiled[lane] += units[lane] * (1 - share)
            units[lane] *= share


@compiled
def _age(goods: Goods, ages: np.ndarray, stocked: int) -> int:
    """Make the stock a period older, and the orders a period nearer. Return the number of ages in stock."""
    shelf, due, count = goods.shelf, goods.due, 0
    for index in range(stocked):
        age, older = ages[index], min(ages[index] + 1, len(shelf) - 1)
        if _any(shelf[age]):
            if older > age:
                _add(shelf[older], shelf[age], 1.0)
                _fill(shelf[age], 0.0)
            if not count or ages[count - 1] > older:
                ages[count] = older
                count += 1
    for later in range(1, len(due)):
        _copy(due[later - 1], due[later])
    _fill(due[len(due) - 1], 0.0)
    return count


@compiled
def _stocked_ages(shelf: np.ndarray, ages: np.ndarray) -> int:
    """Write the ages in stock into `ages`, and return their number."""
    stocked = 0
    for age in range(len(shelf) - 1, -1, -1):
        if _any(shelf[age]):
            ages[stocked] = age
            stocked += 1
    return stocked


@compiled
def _net_stock(goods: Goods, ages: np.ndarray, stocked: int, net: np.ndarray) -> None:
    """Put into `net` the stock on the shelf, less the units for which customers are waiting."""
    _fill(net, 0.0)
    _add(net, goods.waiting, -1.0)
    for index in range(stocked):
        _add(net, goods.shelf[ages[index]], 1.0)


@compiled
def open_shop(goods: Goods, level: float, order: float, case_size: float, oldest: int) -> None:
    """Stock an empty shop as if it had long been placing this mean `order`.

    Each lane is at another point of a case, and its stock at another age, so that they do not move in step.
    """
    grain, lanes = case_size if case_size else 1e-12 * (level + 1e-100), len(goods.waiting)
    for lane in range(lanes):
        offset, on_order = (lane + 0.5) / lanes, 0.0
        for later in range(len(goods.due) - 1):
            goods.due[later, lane] = np.floor((later + 1) * order / grain + offset) * grain - on_order
            on_order += goods.due[later, lane]
        stock = np.floor((level - on_order - order) / grain + offset) * grain
        goods.shelf[lane % (oldest + 1), lane] = max(stock, 0.0)


@compiled
def binomials(counts: np.ndarray, share: float, chances: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Return how many of each count of customers have a trait whose probability is `share`.

    Each is the binomial quantile at its entry of `chances`. Where more than ten are expected, the normal
    approximation is used, with the matching entry of `normals`.
    """
    rare, quantiles = min(share, 1 - share), np.empty(len(counts))
    for index in range(len(counts)):
        count, some = counts[index], 0.0
        if count * rare > 10:
            some = np.floor(count * rare + normals[index] * math.sqrt(count * rare * (1 - rare)) + 0.5)
        else:
            term = below = (1 - rare) ** count
            while below < chances[index] and some < count:
                term *= (count - some) / (some + 1) * rare / (1 - rare)
                below += term
                some += 1
        some = min(max(some, 0.0), count)
        quantiles[index] = some if share <= 0.5 else count - some
    return quantiles


# Plain loops compile several times sooner than NumPy's expressions, and allocate nothing.


@compiled
def _add(total: np.ndarray, part: np.ndarray, factor: float) -> None:
    for lane in range(len(total)):
        total[lane] += factor * part[lane]


@compiled
def _copy(target: np.ndarray, source: np.ndarray) -> None:
    for lane in range(len(target)):
        target[lane] = source[lane]


@compiled
def _fill(target: np.ndarray, value: float) -> None:
    for lane in range(len(target)):
        target[lane] = value


@compiled
def _any(units: np.ndarray) -> bool:
    has_stock = False
    for lane in range(len(units)):
        has_stock |= units[lane] > 0
    return has_stock
