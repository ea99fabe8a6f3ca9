"""Draw synthetic sales histories whose true demand is known. They share no formula with `fit`.

`python -m benchmarks.histories` writes data/sales.csv and its catalogue.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

WEEK = np.array([0.85, 0.82, 0.88, 0.98, 1.2, 1.37, 0.9])


@dataclass(frozen=True)
class History:
    #: A line for each item and day with a sale or an empty shelf.
    sales: pd.DataFrame
    #: By item: `elasticity`, and the last day's regular `price`, `demand` at it, and `demand_sd`.
    truth: pd.DataFrame


def draw_items(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draw the properties that `history` needs of each item."""
    return pd.DataFrame(
        {
            "price": np.exp(rng.uniform(np.log(1), np.log(12), count)),
            "demand": np.exp(rng.uniform(np.log(2), np.log(120), count)),
            "elasticity": rng.uniform(0.7, 3.2, count),
            # The logarithms of the season's peak, and of what the peak adds to the price.
            "season": rng.uniform(0.1, 0.6, count),
            "season_price": rng.uniform(0.03, 0.15, count),
            "peak_day": rng.uniform(0, 365, count),
            "trend": rng.normal(0, 0.15, count),
            "price_spread": rng.uniform(0.04, 0.1, count),
            "days_a_price": rng.uniform(7, 28, count),
            "promoted_weeks": rng.uniform(0.04, 0.14, count),
            "lift": rng.uniform(1.2, 1.9, count),
            "swings": rng.uniform(0.1, 0.3, count),
            "days_on_sale": 365,
        },
        index=[f"item {number + 1}" for number in range(count)],
    )


def history(
    items: pd.DataFrame, rng: np.random.Generator, days: int = 365, end: str = "2025-09-28"
) -> History:
    """Draw these items' sales. The shop is closed on 25 December and 1 January, and busy days sell out most."""
    dates = pd.date_range(end=end, periods=days)
    is_open = ~dates.strftime("%m-%d").isin(["12-25", "01-01"])
    lines, truths = zip(*(_item(item, dates, is_open, rng) for item in items.itertuples()), strict=True)
    sales = pd.concat(lines).sort_values("date", kind="stable", ignore_index=True)
    return History(sales, pd.DataFrame(truths, index=items.index))


def _item(item, dates: pd.DatetimeIndex, is_open: np.ndarray, rng: np.random.Generator) -> tuple:
    days = len(dates)
    angle = 2 * np.pi * (dates.day_of_year.to_numpy() - item.peak_day) / 365.25
    wave = np.cos(angle) + 0.25 * np.cos(2 * angle + rng.uniform(0, 2 * np.pi))
    # Weather and fashion add a slow drift that no calendar explains.
    drift = np.convolve(rng.normal(0, 0.015, days + 60), 0.95 ** np.arange(61), "valid")
    level = item.demand * np.exp(item.season * wave + item.trend * np.linspace(-0.5, 0.5, days) + drift)

    is_change = rng.random(days) < 1 / item.days_a_price
    last_change = np.maximum.accumulate(np.where(is_change, np.arange(days), 0))
    wanted = item.price * np.exp(item.season_price * wave + rng.normal(0, item.price_spread, days))
    regular = _ticket(wanted[last_change])
    week = (np.arange(days) + dates[0].weekday()) // 7
    promotion = (rng.random(days) < item.promoted_weeks)[week]
    price = np.where(promotion, _ticket(regular * rng.uniform(0.7, 0.9, days)[week]), regular)

    weekdays = WEEK * rng.lognormal(0, 0.04, 7)
    weekdays /= weekdays.mean()
    expected = level * weekdays[dates.day_of_week] * (price / item.price) ** -item.elasticity
    expected *= np.where(promotion, item.lift, 1)
    demand = rng.poisson(expected * rng.gamma(item.swings**-2, item.swings**2, days))
    stock = np.ceil(expected + rng.normal(1.8, 0.5, days) * np.sqrt(expected + (item.swings * expected) ** 2))
    is_late = rng.random(days) < 0.03  # The delivery came short, or not at all.
    stock = np.where(is_late, np.floor(stock * rng.uniform(-0.3, 0.6, days)), stock).clip(0)
    units, stockout = np.minimum(demand, stock).astype(int), demand >= stock

    from_peak = np.abs((angle / (2 * np.pi) + 0.5) % 1 - 0.5) * 365.25
    is_on_sale = from_peak <= item.days_on_sale / 2 + 1
    lines = pd.DataFrame(
        {
            "date": dates,
            "item": item.Index,
            "units": units,
            "price": price,
            "promotion": promotion.astype(int),
            "stockout": stockout.astype(int),
        }
    )
    today = level[-1] * (regular[-1] / item.price) ** -item.elasticity * is_on_sale[-1]
    variance = today + today**2 * (np.mean(weekdays**2) * (1 + item.swings**2) - 1)
    truth = {"elasticity": item.elasticity, "price": regular[-1], "demand": today, "demand_sd": variance**0.5}
    return lines[is_open & is_on_sale & ((units > 0) | stockout)], truth


def _ticket(price: np.ndarray) -> np.ndarray:
    """Round prices so that they end in 9."""
    return np.round(np.round(price + 0.01, 1) - 0.01, 2)


def sample() -> History:
    """Draw the history of one small shop. Its milk never changes price, and its asparagus is out of season."""
    rng = np.random.default_rng(7)
    names = ["price", "demand", "elasticity", "season", "peak_day", "cost_share"]
    known = {
        "Strawberries": (3.99, 30, 2.6, 0.55, 170, 0.53),
        "Bananas": (1.69, 95, 1.4, 0.08, 40, 0.5),
        "Avocados": (1.49, 60, 2.3, 0.2, 130, 0.55),
        "Whole milk": (1.29, 170, 0.6, 0.04, 350, 0.6),
        "Sourdough": (3.99, 50, 1.7, 0.1, 345, 0.43),
        "Salmon fillet": (7.99, 14, 2.9, 0.2, 355, 0.58),
        "Brie": (4.49, 3, 1.9, 0.35, 355, 0.58),
        "Asparagus": (4.99, 16, 2.2, 0.6, 125, 0.56),
    }
    items = draw_items(len(known), rng).set_axis(list(known))
    items[names] = list(known.values())
    items.loc["Whole milk", ["season_price", "price_spread", "promoted_weeks", "swings"]] = 0, 0, 0, 0.08
    items.loc["Asparagus", "days_on_sale"] = 100
    made = history(items, rng)
    sales = made.sales
    quarter = (sales.date - sales.date.min()).dt.days // 92
    sales.insert(
        4, "unit_cost", (sales.item.map(items.price * items.cost_share) * 1.01 ** (quarter - 3)).round(2)
    )
    returns = sales[sales.units > 1].sample(12, random_state=rng).assign(units=-1, stockout=0)
    return History(pd.concat([sales, returns]).sort_values("date", kind="stable"), made.truth)


def catalogue() -> pd.DataFrame:
    """Describe that shop's supply: when each item comes, in what cases, and how many customers take the freshest."""
    names = [
        "delivery_days",
        "lead_time",
        "shelf_life",
        "case_size",
        "lifo_share",
        "order_cost",
        "holding_cost",
    ]
    known = {
        "Strawberries": ("Mon Wed Fri Sat", 1, 4, 6, 0.5, 12, 0.02, 0.1, 0.09),
        "Bananas": ("Mon Wed Fri", 1, 6, 18, 0.2, 10, 0.006, 0.1, 0.09),
        "Avocados": ("Tue Fri", 2, 7, 12, 0.2, 10, 0.005, 0.1, 0.09),
        "Whole milk": ("Mon Wed Fri", 1, 10, 12, 0.4, 15, 0.008, None, None),
        "Sourdough": ("daily", 1, 2, 1, 0.6, 6, 0.02, 0.1, 0.09),
        "Salmon fillet": ("Tue Fri", 1, 4, 4, 0.4, 18, 0.05, 0.5, 0.49),
        "Brie": ("Thu", 2, 21, 6, 0.1, 8, 0.012, 0.1, 0.09),
        "Asparagus": ("Tue Fri", 1, 5, 10, 0.3, 12, 0.02, 0.1, 0.09),
    }
    columns = ["item", *names, "price_step", "price_ending"]
    return pd.DataFrame([(item, *figures) for item, figures in known.items()], columns=columns)


if __name__ == "__main__":
    data = Path(__file__).parents[1] / "data"
    sample().sales.to_csv(data / "sales.csv", index=False, float_format="%.2f")
    catalogue().to_csv(data / "sales_catalogue.csv", index=False)
