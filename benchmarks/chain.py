"""A synthetic chain of grocery stores, with its rules. `python -m benchmarks.chain` writes the sample in data/."""

from pathlib import Path

import numpy as np
import pandas as pd

from runners import solve_table

#: By family: its category and zone, the unit cost of its plain item, and its days fresh and daily decay after that.
FAMILIES = {
    "strawberries": ("fruit", "chilled", 2.1, 2, 0.22),
    "bananas": ("fruit", "ambient", 0.9, 3, 0.12),
    "spinach": ("vegetables", "chilled", 1.4, 2, 0.18),
    "tomatoes": ("vegetables", "ambient", 1.6, 4, 0.10),
    "milk": ("dairy", "chilled", 0.8, 6, 0.15),
    "yoghurt": ("dairy", "chilled", 1.2, 9, 0.08),
}
STORES = ("North", "Centre", "Harbour")
#: The rooms and the budgets hold these shares of what the rows would take without them.
ROOM_SHARE, BUDGET_SHARE = 0.7, 0.9
RULES = pd.DataFrame(
    [
        ("room", "store zone", "sum(unit_volume * peak_stock) <= room_size"),
        ("budget", "category", "7 * sum(purchasing) <= weekly_budget"),
        ("one_price", "sku", "same(price)"),
        ("ladder", "store family", "price[tier == 'organic'] >= 1.3 * price[tier == 'plain']"),
    ],
    columns=["name", "per", "rule"],
)


def chain(families: int, stores: int, seed: int = 0) -> pd.DataFrame:
    """Draw a chain in which every store sells a plain and an organic item of each family, in dollars and days."""
    rng = np.random.default_rng(seed)
    goods = pd.DataFrame(_goods(families, rng))
    names = [STORES[index] if stores <= len(STORES) else f"store {index + 1}" for index in range(stores)]
    rows = pd.DataFrame({"store": names, "size": rng.uniform(0.7, 1.4, stores)}).merge(goods, how="cross")

    def around(levels: pd.Series | float, spread: float) -> np.ndarray:
        return levels * rng.uniform(1 - spread, 1 + spread, len(rows))

    scale, cost = around(rows.pop("size") * rows.pop("sales"), 0.2), rows.unit_cost
    numbers = {
        "demand_scale": scale,
        "price_sensitivity": scale / around(rows.pop("top_price"), 0.08),
        "order_cost": around(12.0, 0.2),
        "holding_cost": 0.008 * cost,
        "backlog_cost": 0.1 * cost,
        "lost_sale_cost": 0.3 * cost,
        "spoilage_cost": 0.1 * cost,
        "impatience": around(1.0, 0.2),
    }
    rows = rows.assign(**{name: _rounded(column, 3) for name, column in numbers.items()})
    alone = solve_table(rows, cross_check=False)
    room = (alone.unit_volume * alone.peak_stock).groupby([rows.store, rows.zone]).transform("sum")
    spending = (7 * cost * alone.order_quantity / alone.cycle_length).groupby(rows.category).transform("sum")
    return rows.assign(
        room_size=_rounded(ROOM_SHARE * room, 2), weekly_budget=_rounded(BUDGET_SHARE * spending, 2)
    )


def _goods(families: int, rng: np.random.Generator) -> list[dict[str, str | float]]:
    goods = []
    for index in range(families):
        lap, kind = divmod(index, len(FAMILIES))
        name, (category, zone, cost, fresh_time, decay_rate) = list(FAMILIES.items())[kind]
        family = f"{name} {lap + 1}" if lap else name
        sales, markup, volume = rng.uniform(150, 300), rng.uniform(2.8, 3.4), round(rng.uniform(0.6, 1.8), 1)
        for tier, dearer, share, wanted in (
            ("plain", 1.0, 1.0, 1.0),
            ("organic", 1.4, 0.5, rng.uniform(1.15, 1.4)),
        ):
            goods.append(
                {
                    "sku": f"{tier} {family}",
                    "family": family,
                    "tier": tier,
                    "category": category,
                    "zone": zone,
                }
                | {"unit_cost": round(cost * dearer, 2), "decay_rate": decay_rate, "fresh_time": fresh_time}
                | {"unit_volume": volume, "sales": sales * share, "top_price": cost * markup * wanted}
            )
    return goods


def _rounded(numbers: pd.Series | np.ndarray, digits: int) -> list[float]:
    return [float(f"{number:.{digits}g}") for number in numbers]


if __name__ == "__main__":
    data = Path(__file__).parent.parent / "data"
    chain(len(FAMILIES), len(STORES)).to_csv(
        data / "chain.csv", index=False, float_format="%g", lineterminator="\n"
    )
    RULES.to_csv(data / "chain_rules.csv", index=False, lineterminator="\n")
