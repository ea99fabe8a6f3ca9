"""The columns of a table of results, the goal that a row optimises, and the result of one item."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from html import escape
from numbers import Real
from typing import TYPE_CHECKING, Any

from formulations import Item
from formulations.limits import LIMITS
from formulations.typed_names import AddedResults

#: A table, as one array for each column.
Columns = dict[str, Any]

STATUSES = ("optimal", "unprofitable", "unbounded", "infeasible", "invalid", "failed")
#: A row with one of these statuses got no answer, and makes a command exit with status 1.
UNANSWERED = ("invalid", "failed")

POLICY_COLUMNS = (
    "price", "stockout_time", "cycle_length", "order_quantity", "profit",
    "demand_rate", "peak_stock", "max_backlog", "fill_rate", "waste_share",
)  # fmt: skip
CHECK_COLUMNS = ("cross_check", "cross_check_gap", "optimality_gap")
TEXT_COLUMNS = ("status", "cross_check", "binding", "solver", "message")
#: The only column of text that a variation adds.
CHOSEN_DAYS = "chosen_days"
SHADOW_PREFIX = "shadow_"
VALUE_PREFIX = "value_"
#: These begin the columns of a rule's left side, its right side and the row's group.
USE_PREFIX, LIMIT_PREFIX, GROUP_PREFIX = "use_", "limit_", "group_"
#: Marks the amounts of money, which a `Result` has and a table does not.
MONEY_PREFIX = "money "

#: The column that says what a row's answer rests on. It is empty in a row without an answer.
EVIDENCE = "evidence"
EVIDENCE_KINDS = PROVEN, SEARCHED, SIMULATED = "proven", "searched", "simulated"
#: The column that `--prove` adds. A gap up to `CLOSED_GAP` counts as a proof.
GLOBAL_GAP, CLOSED_GAP = "global_gap", 1e-4
#: The value, the name and the sense of a user's own objective. Other rows leave them empty.
OBJECTIVE_COLUMNS = OBJECTIVE, OBJECTIVE_NAME, OBJECTIVE_SENSE = (
    "objective", "objective_name", "objective_sense",
)  # fmt: skip
SENSE_WORDS = {1: "maximize", -1: "minimize"}
#: Users may have given these names to things of their own. They keep them, and our column gets the prefix.
LATER_COLUMNS = (*OBJECTIVE_COLUMNS, EVIDENCE)
RENAMED_PREFIX = "perishopt_"

#: These CSS classes keep a notebook from reading the text between two dollar signs as a formula.
_NO_FORMULAS = "tex2jax_ignore mathjax_ignore"


def result_columns(inputs: Iterable[str] = ()) -> list[str]:
    """List the columns whose names are always ours, with a shadow price for each limit among `inputs`."""
    given = set(inputs)
    shadows = [SHADOW_PREFIX + name for name in LIMITS if name in given]
    return ["status", "regime", *POLICY_COLUMNS, *CHECK_COLUMNS, "binding", *shadows, "solver", "message"]


def scenario_columns(scenario: int) -> list[str]:
    """List the columns that carry one scenario's best policy to a `Result`. A table does not have them."""
    return [f"scenario {scenario} {name}" for name in ("price", "stockout_time", "cycle_length", "profit")]


def column_name(name: str, columns: Container[str]) -> str:
    """Return the name under which `columns` hold one of the `LATER_COLUMNS`."""
    return RENAMED_PREFIX + name if RENAMED_PREFIX + name in columns else name


def is_text_column(name: str) -> bool:
    """Return whether our result column of this name holds text."""
    later = (EVIDENCE, OBJECTIVE_NAME, OBJECTIVE_SENSE)
    return name in (*TEXT_COLUMNS, CHOSEN_DAYS) or name.removeprefix(RENAMED_PREFIX) in later


def blank_columns(size: int, inputs: Iterable[str] = ()) -> Columns:
    """Return the `result_columns` of so many rows, with every cell empty."""
    return {name: blank_column(name, size) for name in result_columns(inputs)}


def blank_column(name: str, size: int) -> Any:
    """Return an empty column: "" in an object array for text, and NaN in a float array for numbers."""
    import numpy as np

    return np.full(size, "", dtype=object) if is_text_column(name) else np.full(size, np.nan)


def write_rows(results: Columns, rows: Any, part: Mapping[str, Any]) -> None:
    """Write `part` into some rows of `results`. A column that is new starts empty in the other rows."""
    import numpy as np

    size = len(results["status"])
    for name, column in part.items():
        if name not in results:
            is_text = np.asarray(column).dtype.kind in "OSU"
            results[name] = np.full(size, "", dtype=object) if is_text else np.full(size, np.nan)
        results[name][rows] = column


@dataclass(frozen=True)
class Goal:
    """What a row optimises: its profit, its running cost, or an objective of the user's own."""

    #: How a report calls it.
    name: str
    #: The result column that holds its value.
    column: str
    #: 1 if it is maximised, and -1 if it is minimised.
    sense: int
    #: Whether the row sells at a price, and so has a revenue and a profit.
    has_price: bool
    #: Whether it is known to be an amount of money per unit of time.
    is_money: bool

    @property
    def is_minimised(self) -> bool:
        return self.sense < 0

    def score(self, results: "Result | Mapping[str, Any]") -> Any:
        """Return its value in a result, a row or a table, signed so that more is better; NaN if it has none."""
        value = (results.to_dict() if isinstance(results, Result) else results).get(self.column)
        return float("nan") if value is None else self.sense * value


PROFIT_GOAL = Goal("profit", "profit", 1, has_price=True, is_money=True)
COST_GOAL = Goal("running cost", "running_cost", -1, has_price=False, is_money=True)


def goal_of(source: "Result | Item | Mapping[str, Any]") -> Goal:
    """Return the goal of a result, of an item, or of one row of inputs, results or both."""
    if isinstance(source, Result):
        row: Mapping[str, Any] = source.item.to_dict() | source.to_dict()
    else:
        row = source.to_dict() if isinstance(source, Item) else source
    has_only_a_cost = _is_number(row.get(COST_GOAL.column)) and not _is_number(row.get("profit"))
    has_price = not (has_only_a_cost or str(row.get("cost_only")) == "yes")
    name, word = (row.get(column_name(each, row)) for each in (OBJECTIVE_NAME, OBJECTIVE_SENSE))
    for sense, known in SENSE_WORDS.items():
        if str(word) == known:
            return Goal(str(name), column_name(OBJECTIVE, row), sense, has_price, is_money=False)
    return PROFIT_GOAL if has_price else COST_GOAL


def _is_number(cell: Any) -> bool:
    return isinstance(cell, Real) and cell == cell


class ShownAsTable:
    """Makes a notebook show the filled cells of `to_dict()` as a table."""

    to_dict: Callable[..., Mapping[str, Any]]

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        rows = (
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(text)}</td></tr>"
            for name, text in _filled_cells(self.to_dict())
        )
        return f'<table class="{_NO_FORMULAS}">{"".join(rows)}</table>'


def frame_html(frame: Any) -> str | None:
    """Return the HTML by which a notebook shows a DataFrame, without reading its text as formulas."""
    table = frame._repr_html_()
    return table and f'<div class="{_NO_FORMULAS}">{table}</div>'


def _filled_cells(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _filled_cells(value, f"{prefix}{name}: ")
            continue
        parts = value if isinstance(value, list | tuple) else [value]
        texts = [
            f"{each:.7g}" if isinstance(each, float) else str(each) for each in parts if each is not None
        ]
        if any(texts):
            yield f"{prefix}{name}", ", ".join(texts)


@dataclass(frozen=True)
class Scenario:
    """The best policy that was found in one of the paper's two scenarios. If none was, `note` says why."""

    regime: int
    price: float | None = None
    stockout_time: float | None = None
    cycle_length: float | None = None
    profit: float | None = None
    note: str = ""


@dataclass(frozen=True)
class Result(AddedResults, ShownAsTable):
    """The answer for one item, as `solve` returns it.

    Every result column is an attribute, and a number that is absent is None. That includes `evidence`, the
    columns that variations add, `shadow_<limit>`, and `objective` where the user gave one.

    Args:
        item: The item that was solved.
        status: `optimal`, or else `unprofitable`, `unbounded`, `infeasible` or `failed`.
        regime: 1 if some stock decays (t1 ≥ t_d), and 2 if all is sold fresh.
        price: The selling price p.
        stockout_time: The time t1 at which the stock runs out.
        cycle_length: The time T between two orders.
        order_quantity: The units in one order.
        profit: The expected profit per unit of time.
        demand_rate: The expected demand per unit of time, at that price.
        peak_stock: The stock just after a delivery.
        max_backlog: The units that are owed just before a delivery.
        fill_rate: The share of demand that is met from stock.
        waste_share: The share of an order that spoils.
        cross_check: Whether the paper's own algorithm finds the same policy.
        cross_check_gap: The largest relative difference from that algorithm's answer.
        optimality_gap: The share by which, at most, any other policy earns more. None without our proof.
        binding: The limits and constraints that hold the policy back, separated by semicolons.
        solver: The solver that found the policy.
        message: Why there is no optimum, or any remark on the one that was found.
        shadow_prices: For each limit or constraint, the change in the objective per unit by which it is raised.
        variables: The values of the variables that `customize` added. Each is also `value_<name>`.
        money: The revenue and each cost, per unit of time.
        scenarios: The best policy in each of the paper's two scenarios.
        added: The result columns that variations and options add.
        basis: The column `evidence`, and those that describe a user's own objective.

    Examples:
        >>> from runners import solve
        >>> result = solve(Item.example())
        >>> result.status, result.evidence, result.goal.name, round(result.money["ordering"], 2)
        ('optimal', 'proven', 'profit', 146.0)
    """

    item: Item = field(repr=False)
    status: str
    regime: int | None
    price: float | None
    stockout_time: float | None
    cycle_length: float | None
    order_quantity: float | None
    profit: float | None
    demand_rate: float | None
    peak_stock: float | None
    max_backlog: float | None
    fill_rate: float | None
    waste_share: float | None
    cross_check: str
    cross_check_gap: float | None
    optimality_gap: float | None
    binding: str
    solver: str
    message: str
    shadow_prices: dict[str, float | None] = field(default_factory=dict)
    variables: dict[str, float | None] = field(default_factory=dict, repr=False)
    money: dict[str, float] = field(default_factory=dict, repr=False)
    scenarios: tuple[Scenario, ...] = field(default=(), repr=False)
    added: dict[str, Any] = field(default_factory=dict)
    basis: dict[str, Any] = field(default_factory=dict)

    @property
    def goal(self) -> Goal:
        """What was optimised. If a user's variation has a result named `goal`, this is that result."""
        return self.added["goal"] if "goal" in self.added else goal_of(self)

    def to_dict(self) -> dict[str, Any]:
        """Return the result columns, in the order of a table."""
        evidence = [name for name in self.basis if name.endswith(EVIDENCE)]
        objective = [name for name in self.basis if name not in evidence]
        names = [
            "status",
            "regime",
            *POLICY_COLUMNS,
            *objective,
            *self.added,
            *CHECK_COLUMNS,
            *evidence,
            "binding",
        ]
        further = self.added | self.basis
        cells = {name: further[name] if name in further else getattr(self, name) for name in names}
        return cells | self._prefixed_columns() | {"solver": self.solver, "message": self.message}

    def _prefixed_columns(self) -> dict[str, float | None]:
        shadows = {SHADOW_PREFIX + name: value for name, value in self.shadow_prices.items()}
        return shadows | {VALUE_PREFIX + name: value for name, value in self.variables.items()}

    def __dir__(self) -> list[str]:
        return list({*super().__dir__(), *self.to_dict()})

    # This is hidden from type checkers, which would otherwise take any misspelt name for a column.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            # A result has no fields while it is being unpickled, and a stored one may lack these two.
            if name in ("added", "basis"):
                return {}
            if name in (further := self.added | self.basis):
                return further[name]
            if name.startswith((SHADOW_PREFIX, VALUE_PREFIX)) and name != "shadow_prices":
                added = self._prefixed_columns()
                if name in added:
                    return added[name]
            raise AttributeError(f"this Result has no column {name!r}")
