"""The fitted series as the columns of an items file."""

from typing import Any

import numpy as np

from formulations.variations.week import WEEKDAY_DEMANDS
from runners.shop.fitting.caveats import PRICED
from runners.shop.fitting.history import Fitted

#: The regression's own curve: the elasticity is the same at every price.
CURVE = "isoelastic"


def item_columns(fits: list[Fitted]) -> dict[str, Any]:
    """Numbers come as arrays of floats, and the rest as lists."""

    def prices(values: Any) -> np.ndarray:
        # Revenue over units gives 3.9899999999999998 for 3.99.
        return np.array([float(f"{value:.12g}") for value in values])

    elasticity, low, high = map(_estimates, zip(*(each.interval for each in fits), strict=True))
    columns: dict[str, Any] = {name: [each.labels[name] for each in fits] for name in fits[0].labels}
    columns |= {
        "current_price": prices(each.prices.current for each in fits),
        "current_demand": _estimates(each.demand_rate for each in fits),
        "demand_sd": _estimates(each.demand_sd for each in fits),
        "demand_curve": [CURVE if each.status == PRICED else None for each in fits],
        "elasticity": elasticity,
        "elasticity_low": low,
        "elasticity_high": high,
        "min_price": prices(each.prices.least for each in fits),
        "max_price": prices(each.prices.most for each in fits),
        "unit_cost": prices(each.series.cost for each in fits),
        **_week_columns(fits),
        "fit_status": [each.status for each in fits],
        "fit_message": [each.message for each in fits],
    }
    if np.isnan(columns["unit_cost"]).all():
        del columns["unit_cost"]  # so that `batch --unit-cost` can fill it
    return columns


def _week_columns(fits: list[Fitted]) -> dict[str, Any]:
    """Totals of longer periods tell nothing of the weekdays, and rows without dates nothing of days."""
    clock = fits[0].series.clock
    if not clock.days:
        return {}
    weeks = np.array([each.week for each in fits]).round(3)
    return {
        "time_unit": ["day"] * len(fits),
        **(dict(zip(WEEKDAY_DEMANDS, weeks.T.copy(), strict=True)) if clock.is_daily else {}),
        "dispersion": _estimates(each.dispersion for each in fits),
        "whole_units": [("yes" if each.series.is_whole else "no") if each.level else None for each in fits],
    }


def _estimates(values: Any) -> np.ndarray:
    return np.array([float(f"{value:.4g}") for value in values])
