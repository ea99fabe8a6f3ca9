"""Decide a series' current price and whether it can be changed, and say why, and what would help."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from runners.phrases import counted
from runners.shop.fitting.caveats import NO_SALE_SINCE, PRICE_KEPT, PRICED, TOO_LITTLE_DATA
from runners.shop.fitting.level import Level
from runners.shop.fitting.markdowns import LEAST_MOVE
from runners.shop.fitting.regression import LONGEST, Effects, Z
from runners.shop.fitting.series import LEAST_DAYS_ON_SALE, Series

#: A plan may move a price by at most this share, since a fitted curve is trusted only near today's price.
_FARTHEST_MOVE = 0.2
#: An offer is a cut of at least this share that ends within so many days, at the price from which it began.
_LEAST_CUT, _LONGEST_OFFER = 0.08, 14


@dataclass(frozen=True)
class Prices:
    """Today's regular price, and the range within which a plan may move it."""

    current: float = np.nan
    least: float = np.nan
    most: float = np.nan
    #: The latest price, where it was taken for an offer.
    offer: float | None = None
    #: Whether price was often cut for a few days, though no promotion was marked.
    has_unmarked_offers: bool = False


def prices_of(series: Series) -> Prices:
    """Find today's price and its range. The latest price is passed over if it looks like one more short offer."""
    current = series.regular_price
    if not series.size:
        return Prices(current, current, current)
    if np.isnan(current):
        current = float(series.price[-1])
    offer, has_offers = None, False
    if not series.promotion.any():
        starts = np.flatnonzero(np.abs(np.diff(np.log(series.price), prepend=-np.inf)) > LEAST_MOVE)
        price, days = series.price[starts], np.diff(starts, append=series.size) * (series.clock.days or 1)
        is_cut = (
            (price[1:] < (1 - _LEAST_CUT) * price[:-1])
            & (days[1:] <= _LONGEST_OFFER)
            & (days[:-1] > days[1:])
        )
        has_ended = np.abs(price[2:] / price[:-2] - 1) <= LEAST_MOVE
        offers = (is_cut[:-1] & has_ended).sum()
        has_offers = bool(offers >= max(3, 0.6 * is_cut[:-1].sum()))
        if has_offers and is_cut[-1] and current == series.price[-1]:
            offer, current = current, float(series.price[starts[-1] - 1])
    regular = series.price[~series.promotion]
    seen = regular if len(regular) and np.ptp(np.log(regular)) >= LEAST_MOVE else series.price
    least = min(max(seen.min(), (1 - _FARTHEST_MOVE) * current), current)
    most = max(min(seen.max(), (1 + _FARTHEST_MOVE) * current), current)
    return Prices(current, float(least), float(most), offer, has_offers)


#: With a larger standard error, an item's own sales would add little to what it borrows.
_LARGEST_OWN_ERROR = 1.5
#: The interval may extend this far from the estimate, or half of the estimate if that is more.
_WIDEST_MARGIN = 1.25
#: A larger elasticity means that something else changed with the price.
_LARGEST_ELASTICITY = 10
#: An estimate is mostly borrowed if other series cut its standard error to this share, which halves its variance.
_BORROWED = 0.7
#: A smaller share of clearance would be shown as 0%.
_LEAST_CLEARANCE = 0.005
#: An item has only just come back if its last week on sale spans a gap of more than so many days.
_LONG_ABSENCE = 28

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_EXPERIMENT = "try prices 10% higher and lower, a week or two each, without a promotion"
_MIXED = (
    "it sells at several prices side by side, so it may be several products, and today's price is their mean; "
    'try --rename "THEIRS=variant" with the column that tells them apart'
)
_OBSTACLES = {
    "steady": "the price never changed",
    "promotion": "the price changed only with promotions, so their effects cannot be told apart",
    "weekday": "the price changed only with the weekday, so their effects cannot be told apart",
    "season": "the price changed only with the season or the trend, so their effects cannot be told apart",
    "rare": "the price differed on too few occasions",
    "short": "there are too few sales to tell what price does",
    "diverged": "the sales are too irregular for the regression to settle",
}


class Estimate(NamedTuple):
    mean: float
    error: float


@dataclass(frozen=True)
class Evidence:
    """The estimates of one series' elasticity."""

    effects: Effects
    #: The estimate given all of this item's stores, and the one given all series.
    of_item: Estimate
    of_all: Estimate

    @property
    def best_guess(self) -> float:
        """The elasticity by which past sales are adjusted to today's price, even where that price is kept."""
        if self.effects.obstacle or self.of_all.error > _LARGEST_OWN_ERROR:
            return 0.0
        return float(np.clip(self.of_all.mean, 0, _LARGEST_ELASTICITY))


def judge(series: Series, prices: Prices, evidence: Evidence) -> tuple[str, str]:
    """Return a series' `fit_status` and `fit_message`."""
    if lack := _lack_of_data(series):
        return TOO_LITTLE_DATA, lack
    if series.is_mixed:
        return PRICE_KEPT, "; ".join([_MIXED, *_remarks(series, prices, evidence, False)])
    doubt = _doubt(evidence)
    if not doubt and prices.least == prices.most:
        doubt = "today's price is the only one seen while the shelf was stocked"
    reason = f"{doubt}; {_EXPERIMENT}" if doubt else _basis(series, evidence)
    return PRICE_KEPT if doubt else PRICED, "; ".join(
        [reason, *_remarks(series, prices, evidence, not doubt)]
    )


def _lack_of_data(series: Series) -> str | None:
    clock, clean = series.clock, ~series.censored
    if series.is_gone:
        return (
            f"{NO_SALE_SINCE} {_last_sale(series)}, so it is taken to be out of season or withdrawn; to bring it "
            "back, set on_sale to yes in the catalogue and fit again"
        )
    if np.isnan(series.regular_price) and not series.size:
        return "no sale with a price; check its prices and units"
    if not series.units.any():
        return "it never sold; fit again when it has"
    least, sales = LEAST_DAYS_ON_SALE if clock.is_daily else 6, np.count_nonzero(series.units)
    if clean.sum() < least <= series.size:
        return "it nearly always sold out, so demand is higher than this; stock more for a few weeks"
    if clean.sum() < least or sales < 5:
        return (
            f"it sold in {sales} of only {counted(series.size, clock.noun)} on sale, so demand is a rough figure; "
            f"fit again after {least} {clock.noun}s in stock, 5 of them with sales"
        )
    return None


def _last_sale(series: Series) -> str:
    assert series.absent_since is not None
    if not series.clock.days:
        return f"its row {series.absent_since + 1:,}"
    day = series.clock.dates(np.array(series.absent_since)).item()
    return f"{day.day} {day:%B %Y}"


def weekday_names(days: np.ndarray) -> str:
    """Name the weekdays of a mask, as in "Mondays, Tuesdays and Fridays"."""
    *others, last = (f"{_WEEKDAYS[day]}s" for day in np.flatnonzero(days))
    return f"{', '.join(others)} and {last}" if others else last


def _doubt(evidence: Evidence) -> str | None:
    """Say why the elasticity is too unsure to set a price by, if it is."""
    if evidence.effects.obstacle:
        return _OBSTACLES[evidence.effects.obstacle]
    (own, own_error), (mean, error) = evidence.of_item, evidence.of_all
    span = f"its own sales allow an elasticity from {own - Z * own_error:.1f} to {own + Z * own_error:.1f}"
    if not own_error < _LARGEST_ELASTICITY:
        return "the price moved too little for sales that vary so much"
    if own + Z * own_error < 0:
        return "sales rose with the price, so the price probably followed demand"
    if own_error > _LARGEST_OWN_ERROR or Z * error > max(_WIDEST_MARGIN, mean / 2):
        return f"the price moved too little for sales that vary so much: {span}"
    if own <= 0 or mean - Z * error <= 0:
        return f"sales did not clearly fall when the price rose: {span}"
    if mean > _LARGEST_ELASTICITY:
        return f"an elasticity of {mean:.0f} is not credible, so something else changed with the price"
    return None


def _basis(series: Series, evidence: Evidence) -> str:
    basis = f"from {counted(series.size, series.clock.noun)} at {series.price.min():.4g} to {series.price.max():.4g}"
    if evidence.of_all.error < _BORROWED * evidence.effects.error:
        return f"{basis}, but mostly borrowed from other items or stores"
    return basis


def _remarks(series: Series, prices: Prices, evidence: Evidence, is_priced: bool) -> list[str]:
    remarks = []
    if is_priced and evidence.of_all.mean <= 1:
        remarks.append("with an elasticity below 1 a higher price earns more, so a plan will go to max_price")
    if prices.offer is not None:
        remarks.append(
            f"the latest price, {prices.offer:.4g}, looks like an offer, so the one before it is today's"
        )
    if prices.has_unmarked_offers and is_priced:
        remarks.append(
            "if its short price cuts were advertised or were clearance, the elasticity is too high, so mark them "
            "as promotions"
        )
    if series.promotion.all():
        remarks.append("it was always on promotion, so today's price and demand are a promotion's")
    elif series.promotion.any() and evidence.effects.gross_lift == 0:
        remarks.append("its demand includes promotions, whose lift could not be measured")
    days = series.clock.days or 1
    if np.diff(series.period[-max(int(7 / days), 2) :]).max() * days > max(_LONG_ABSENCE, 2 * days):
        remarks.append("it has only just come back on sale, so demand is a rough figure")
    if series.size > LONGEST:
        remarks.append(f"the regression took its latest {LONGEST:,} {series.clock.noun}s")
    return remarks


def reading_remarks(series: Series, level: Level) -> list[str]:
    """List what was assumed or set aside on the way to today's figures."""
    settled = {"price": series.regular_price, "cost": series.cost}
    remarks = [
        f"the latest {name}, {last:.4g}, may be a one-off, so {settled[name]:.4g} holds until it has lasted"
        for name, last in series.unsettled.items()
    ]
    if series.absent_since is not None:
        remarks.append(f"on_sale brings it back, with the demand that it had up to {_last_sale(series)}")
    if series.on_sale is False:
        remarks.append("on_sale is no, but it still sells, so it keeps its demand")
    if series.dropped_days.any():
        remarks.append(
            f"it has stopped selling on {weekday_names(series.dropped_days)}, so their demand is 0 until on_sale "
            "is yes in the catalogue"
        )
    if series.store_dropped_days.any():
        remarks.append(
            f"its store has stopped selling on {weekday_names(series.store_dropped_days)}, so their demand is 0 "
            "unless a calendar lists those days as closed"
        )
    if series.is_lumpy:
        remarks.append("it sells rarely and in large lots, so its demand is a long-run mean")
    if series.cleared >= _LEAST_CLEARANCE:
        remarks.append(
            f"{series.cleared:.0%} of its units sold below the shelf price, and count as clearance"
        )
    if level.outlier:
        at, units = level.outlier
        period, sold = series.period[at], series.units[at]
        when = series.clock.dates(period) if series.clock.days else f"its row {period + 1:,}"
        remarks.append(f"the {sold:.6g} units of {when} are out of all proportion, and count as {units:.4g}")
    return remarks
