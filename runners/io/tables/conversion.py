"""Bringing a table's columns to one unit of time and of goods, or saying why that cannot be done.

A heading may state its column's unit. The column `time_unit` gives, row by row, the unit of time of the rest.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from formulations import InputError
from formulations.inputs import Input, plain_spelling
from formulations.units import GOODS, TIME, Unit
from runners.io.tables.cells import Cells, Column, Table, Warn, as_texts, quoted
from runners.io.tables.number_text import means_empty
from runners.io.tables.own_columns import own_column_warning
from runners.io.tables.unit_text import (
    BULK,
    Period,
    StatedUnit,
    TimeSpan,
    bare_spelling,
    bracketed,
    find_span,
    period_named,
    read_unit,
    unit_text,
)

TIME_UNIT = "time_unit"

CASE_SIZE, SENSITIVITY = "case_size", "price_sensitivity"
#: The columns that say what the goods are counted in.
_DEMANDS = ("demand_scale", "current_demand")
#: These are added together, so one in another unit than the rest is hardly ever meant.
_CURVE_TERMS = ("demand_scale", SENSITIVITY, "noise_mean")


@dataclass(frozen=True)
class TimeColumn:
    """The column `time_unit`, which gives each row's unit of time for the columns whose headings state none."""

    position: int
    #: The unit that each distinct text of the column names.
    periods: dict[str, Period]

    def of(self, column: Column, default: Period) -> list[Period]:
        """Return the unit of time of each of these cells, with `default` for an empty one."""
        return [self.periods.get(text, default) for text in as_texts(column)]


def time_position(table: Table) -> int | None:
    """Return the position of the column `time_unit`, or None."""
    found = [at for at, text in enumerate(table.header) if bare_spelling(text) == plain_spelling(TIME_UNIT)]
    if len(found) > 1:
        raise InputError(f"{table.name} has {len(found)} columns for {TIME_UNIT}; keep one")
    return found[0] if found else None


def read_time_column(table: Table, warn: Warn | None = None) -> TimeColumn | None:
    """Read the column `time_unit`. Return None if there is none, or if it is the user's own and names no unit."""
    position = time_position(table)
    if position is None:
        return None
    heading = table.heading(position)
    periods: dict[str, Period] = {}
    stray: tuple[str, InputError] | None = None
    for block in table.blocks():
        cells = block.cells()
        texts = as_texts(cells.columns[position])
        for text in dict.fromkeys(texts):
            # A frame holds NaN in a column that is all empty.
            if text not in periods and not means_empty(text) and text != "nan":
                try:
                    periods[text] = period_named(text)
                except InputError as error:
                    if stray is None:
                        place = f"{table.place} {cells.places[texts.index(text)]!r}"
                        stray = text, InputError(f"{table.name}, {place}, column {quoted(heading)}: {error}")
        if stray and (periods or position in table.typed):
            raise stray[1]
    if stray and warn:
        warn(own_column_warning(heading, TIME_UNIT, "a unit such as day or week", stray[0]))
    return None if stray else TimeColumn(position, periods)


@dataclass(frozen=True)
class Conversion:
    """How one column is brought to the run's units."""

    #: The column's unit of time, in the run's. None where each row's `time_unit` tells.
    ratio: Fraction | None = Fraction(1)
    in_cases: bool = False


@dataclass(frozen=True)
class Units:
    """The run's unit of time, and the conversions that bring the table's columns to it."""

    #: The run's unit of time, if anything states it.
    period: Period | None = None
    #: By input: its conversion, if it needs one.
    conversions: dict[str, Conversion] = field(default_factory=dict)
    time_column: TimeColumn | None = None
    #: Whether the output's `time_unit` must be written anew, to say the run's unit.
    is_restated: bool = False

    def convert(self, name: str, values: Any, unit: Unit, cells: Cells, case_size: Any) -> Any:
        """Convert an input's values to the run's units. `unit.time` may be an array that differs from row to row."""
        conversion = self.conversions[name]
        if conversion.ratio is None:
            assert self.time_column and self.period
            periods = self.time_column.of(cells.columns[self.time_column.position], self.period)
            ratios = {each.name: (each.days / self.period.days).as_integer_ratio() for each in {*periods}}
            above, below = np.array([ratios[each.name] for each in periods], float).reshape(-1, 2).T
        else:
            above, below = np.array(conversion.ratio.as_integer_ratio(), float)
        # Dividing by 365 keeps round numbers round, where multiplying by its inverse does not.
        for factor, power in ((above, unit.time), (below, -unit.time)):
            values = values * factor ** (power * (power > 0)) / factor ** (-power * (power < 0))
        if conversion.in_cases:
            values = values * case_size if unit.goods > 0 else values / case_size
        return values

    def heading(self, entry: Input) -> str:
        """Return the output's heading for a converted column, which states the run's unit of time."""
        if not (self.period and entry.unit.time):
            return entry.name
        name = self.period.name
        return f"{entry.name} ({f'per {name}' if entry.unit.time < 0 else name.removesuffix('s') + 's'})"


@dataclass(frozen=True)
class _Column:
    entry: Input
    heading: str
    unit: StatedUnit


def read_units(
    table: Table, inputs: Mapping[int, Input], given: Collection[str], time_unit: str | None, warn: Warn
) -> Units:
    """Work out the run's units from a table's headings, and refuse units that cannot fit together.

    `inputs` holds the columns of numbers, by position. `given` also names the inputs that flags supply.
    """
    time_column = read_time_column(table, warn)
    by_row = {each.days: each for each in time_column.periods.values()} if time_column else {}
    try:
        columns = {
            entry.name: _Column(entry, quoted(table.heading(at)), stated_unit(table, at, entry))
            for at, entry in inputs.items()
        }
        for column in columns.values():
            _refuse_other_dimension(column)
        _refuse_mixed_scales(list(columns.values()))
        in_cases = _counted_in_cases(columns, given)
        periods_stated = {
            name: each.unit.period
            for name, each in columns.items()
            if each.entry.unit.time and each.unit.period
        }
        if time_unit:
            period: Period | None = period_named(time_unit)
        else:
            period = (
                _rows_period(list(by_row.values())) if by_row else _common_period(periods_stated, columns)
            )
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None
    ratios: dict[str, Fraction | None] = {
        name: own.days / period.days
        for name, own in periods_stated.items()
        if period and own.days != period.days
    }
    converted = [name for name in _CURVE_TERMS if name in ratios]
    for name in _CURVE_TERMS[:2]:
        if period and converted and name in columns and name not in periods_stated and not by_row:
            warn(
                f"{columns[converted[0]].heading} is converted, but {columns[name].heading} states no unit, "
                f"and is taken to be per {period.name} already"
            )
    if period and by_row.keys() - {period.days}:
        ratios |= {
            name: None
            for name, each in columns.items()
            if each.entry.unit.time and name not in periods_stated
        }
    changed = [name for name in columns if name in ratios or name in in_cases]
    conversions = {name: Conversion(ratios.get(name, Fraction(1)), name in in_cases) for name in changed}
    return Units(period, conversions, time_column, is_restated=bool(time_unit))


def stated_unit(table: Table, position: int, entry: Input) -> StatedUnit:
    """Return the unit that a column's heading states.

    Raise InputError if the heading names a stretch of time, but leaves open whether the numbers are totals for it.
    """
    theirs = table.typed.get(position)
    # The rest is the input's name, which states no unit even if it is weekly_rent.
    text = bracketed(table.full_heading(position))
    is_renamed = theirs is not None and bracketed(table.header[position]).lower() == unit_text(theirs).lower()
    span = find_span(table.heading(position) if is_renamed else f"({text})")
    # A whole bracket such as "(4 weeks)" is a unit like any other.
    if span is None or (span.is_bare and not span.is_average and span.text.lower() == text.lower()):
        return _read_without_symbol(text, entry)
    unit = _read_without_symbol(unit_text(span.rest), entry)
    if unit.period or entry.unit.time >= 0:
        return unit
    is_sales = entry.unit == GOODS / TIME
    if not span.is_counted and not (is_sales and is_renamed):
        return unit  # The stretch only says when a rate was measured.
    is_total = is_sales or (span.is_bare and entry.unit.time == -1)
    if span.period is None or span.is_average or not is_total:
        raise _unclear_span_error(table.heading(position), theirs or table.header[position], entry, span)
    return replace(unit, period=span.period, is_span=span.is_counted)


def _read_without_symbol(text: str, entry: Input) -> StatedUnit:
    # The h of "Holding cost (h)" is its symbol, and not an hour.
    return read_unit(" ".join(word for word in text.split() if word != entry.symbol))


def _unclear_span_error(heading: str, typed: str, entry: Input, span: TimeSpan) -> InputError:
    whole = span.period.name if span.period else "30 days"
    return InputError(
        f"column {quoted(heading)} names a stretch of time, {quoted(span.text)}, but not the time that each "
        f'number is for; say so, as in --rename "{typed}={entry.name} (per day)", or "(per {whole})"'
    )


def _rows_period(periods: list[Period]) -> Period:
    """Return the one unit of time that the column `time_unit` holds, or raise InputError if it holds several."""
    if len(periods) > 1:
        raise InputError(
            f"the rows disagree about time, as {TIME_UNIT} holds {' and '.join(each.name for each in periods)}; "
            "give --time-unit day or the like, and every row is converted to it"
        )
    return periods[0]


def _common_period(periods_stated: dict[str, Period], columns: dict[str, _Column]) -> Period | None:
    """Return the unit of time on which the headings agree, or raise InputError if the user has to choose."""
    remedy = (
        "give --time-unit day, or whichever unit the columns that state none are in. The rest is converted to "
        "it, and the results are in it"
    )
    if len({period.days for period in periods_stated.values()}) > 1:
        stated = ", ".join(
            f"{columns[name].heading} in {each.name.removesuffix('s')}s"
            for name, each in periods_stated.items()
        )
        raise InputError(f"the headings disagree about time: {stated}; {remedy}")
    if periods_stated and all(columns[name].unit.is_span for name in periods_stated):
        name, period = next(iter(periods_stated.items()))
        raise InputError(f"column {columns[name].heading} is a total for {period.name}; {remedy}")
    return next(iter(periods_stated.values()), None)


def _refuse_other_dimension(column: _Column) -> None:
    """Refuse a heading whose unit its input cannot have, such as a least order that is given in money."""
    entry, unit = column.entry, column.unit
    counts_goods = entry.unit.goods > 0 and not entry.unit.money
    if entry.name == SENSITIVITY:
        return  # Its dimension depends on each row's demand curve.
    if unit.is_money and counts_goods and not (unit.goods and not unit.is_complete):
        wrong = "is in money"
    elif unit.is_share and (entry.unit.money or entry.unit.goods or entry.unit.time > 0):
        wrong = "is a percentage"
    elif unit.period and unit.is_complete and not entry.unit.time:
        wrong = f"goes by the {unit.period.name}"
    else:
        return
    remedy = f"give it as that, under the heading {entry.name}"
    if entry.name == "max_order" and unit.is_money:
        remedy += f', or cap the money with --rename "{column.heading[1:-1]}=max_spend"'
    kind = "a number of units" if counts_goods else "money" if entry.unit.money else "a plain number"
    kind = "a time" if entry.unit == TIME else kind
    meaning = f" ({entry.meaning})" if entry.meaning else ""
    raise InputError(f"column {column.heading} {wrong}, but {entry.name} is {kind}{meaning}; {remedy}")


def _refuse_mixed_scales(columns: list[_Column]) -> None:
    """Refuse a table with some of its money in cents or thousands, and some not."""
    priced = [each for each in columns if each.entry.unit.money > 0]
    for column in priced:
        if column.unit.scale and column.unit.is_complete:
            for other in priced:
                if other.unit.scale != column.unit.scale and other.unit.is_money:
                    raise InputError(
                        f"column {column.heading} is in {column.unit.scale}, but {other.heading} is not; "
                        "give all money in one unit"
                    )


def _counted_in_cases(columns: dict[str, _Column], given: Collection[str]) -> list[str]:
    """List the columns to convert by `case_size`. Refuse any other clash between ways to count goods."""
    counted = {
        name: each
        for name, each in columns.items()
        if each.entry.unit.goods and each.unit.goods and name not in (CASE_SIZE, SENSITIVITY)
    }
    demand = next((counted[name] for name in _DEMANDS if name in counted), None)
    has_cases = CASE_SIZE in given and not (CASE_SIZE in columns and _is_in_cases(columns[CASE_SIZE], demand))
    in_cases = [name for name, each in counted.items() if each.unit.goods == "case" and has_cases]
    if demand and demand.entry.name == "demand_scale" and demand.entry.name in in_cases:
        raise InputError(
            f"column {demand.heading} counts cases, but {CASE_SIZE} counts units; give demand in units"
        )
    rest = [each for name, each in counted.items() if name not in in_cases]
    # What an item is sold or bought by is its unit, be that a kilo or a box.
    basis = next((each for each in [demand, *rest] if each in rest and each.entry.unit != GOODS), None)
    for column in rest:
        goods = column.unit.goods
        if basis and basis.unit.goods == goods:
            continue
        is_bulk = goods in BULK and (basis or column.entry.unit == GOODS)
        clashes = basis and (basis.unit.goods in BULK or "unit" not in (goods, basis.unit.goods))
        if goods == "unit" and column.entry.unit != GOODS:
            continue  # "Per unit" fits any way to count.
        if is_bulk or clashes:
            other = f"{basis.heading} by the {basis.unit.goods}" if basis else "the other columns by the unit"
            remedy = f"add a column {CASE_SIZE}" if goods == "case" else "count the goods one way throughout"
            raise InputError(f"column {column.heading} goes by the {goods}, but {other}; {remedy}")
    return in_cases


def _is_in_cases(column: _Column, demand: _Column | None) -> bool:
    """Tell whether `case_size` itself counts cases, as a pallet's size does where goods are sold by the case."""
    return column.unit.goods == "case" and demand is not None and demand.unit.goods == "case"
