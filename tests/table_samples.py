"""Synthetic item files and shortcuts that the table and batch tests share."""

import csv
import io

from runners.results import EVIDENCE, result_columns

HEADER = ["sku", "name", "a", "b", "mu", "k", "c", "h", "s", "o", "m", "theta", "delta", "t_d"]
ROWS = [
    ["00123", "Crème fraîche", "200", "4", "2", "250", "20", "1", "5", "25", "23", "0.08", "0.1", "0.08"],
    ["00456", "Käse, reif", "1250", "4.5", "-2", "1250.5", "20.5", "1.125", "5", "25", "23", "0.125",
     "0.001", "0"],
]  # fmt: skip
#: The first row is the paper's item.
EXAMPLE_PRICE = 36.3812
#: A user's file. Each has a twin among the built-in inputs: unit_cost, promotion_cost and max_order.
OWN_VARIATIONS = """
from formulations import Decision, Input, Variation
from formulations.units import PRICE, TIME

class Levy(Variation):
    inputs = [Input("levy_rate", meaning="paid on each unit bought", unit=PRICE)]

    def cost(self, m):
        return m.levy_rate * m.order_quantity / m.cycle_length

class Posters(Variation):
    inputs = [Input("poster_cost", above=0, unit=1 / TIME)]
    decisions = [Decision("poster_lift", start=0.1)]

    def demand(self, m, rate):
        return rate * (1 + m.poster_lift)

    def cost(self, m):
        return m.poster_cost * m.poster_lift**2

class Quota(Variation):
    inputs = [Input("quota")]

    def constraints(self, m):
        return {"order_quota": m.order_quantity <= m.quota}

    def report(self, values):
        return {"quota_left": values["quota"] - values["order_quantity"]}
"""


def usual_results(limits=()):
    """The result columns of the paper's model."""
    names = result_columns(limits)
    names.insert(names.index("binding"), EVIDENCE)
    return names


def as_csv(rows, delimiter=",", line_end="\n"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=line_end).writerows(rows)
    return text.getvalue()


def save(folder, content, name="items.csv"):
    """Write rows, text or bytes to a file, and return its path as text."""
    content = as_csv(content) if isinstance(content, list) else content
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return str(folder / name)


def with_cells(row=0, **cells):
    """The sample table with some cells of one row changed. A new column is empty in the other rows."""
    header = HEADER + [name for name in cells if name not in HEADER]
    rows = [dict(zip(HEADER, values, strict=True)) for values in ROWS]
    rows[row] |= cells
    return [header, *([values.get(name, "") for name in header] for values in rows)]


def numbered_items(count):
    """The paper's item with an order cost that differs from row to row."""
    return [
        HEADER,
        *([str(n), "item", *ROWS[0][2:5], str(200 + n / 100), *ROWS[0][6:]] for n in range(count)),
    ]


def parse_csv(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))
