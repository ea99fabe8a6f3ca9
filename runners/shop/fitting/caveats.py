"""What a plan carries of the fit behind it, and what its reader should be told."""

PRICED, PRICE_KEPT, TOO_LITTLE_DATA = STATUSES = ("priced", "price_kept", "too_little_data")

#: The columns with the history's last day, the events' estimated factors, and what told of empty shelves.
LAST_DATE, EVENTS, STOCKOUTS = "fit_last_date", "fit_events", "fit_stockouts"
#: The cell of `STOCKOUTS` for an item of which nothing told.
UNKNOWN = "unknown"
#: Goods that keep for longer than so many days are stocked generously enough that they seldom sell out.
SHORT_LIFE = 3
#: The message of an item that is no longer on sale starts with these words.
NO_SALE_SINCE = "no sale since"

CAUTION = (
    "If prices followed demand, say by being cut when goods sold badly, the fitted elasticities are biased, and "
    "their intervals do not show it."
)
SELL_OUT_CAUTION = (
    "Short-lived goods are planned to sell out on some days, and the history does not show which days those were. "
    "Each new fit will take those sales for all of the demand, so the orders will shrink from week to week. To "
    "prevent that, add a column delivered to the history (or wasted, for goods that keep one day), or give fit "
    "the files that order wrote, with --orders."
)


def hides_sell_outs(stockouts: object, shelf_life: float) -> bool:
    """Tell whether `SELL_OUT_CAUTION` applies to a row, from its cell of `STOCKOUTS` and its life in days."""
    return isinstance(stockouts, str) and stockouts == UNKNOWN and shelf_life <= SHORT_LIFE


def absence(message: object) -> str | None:
    """Return an item's `fit_message` if it says that the item is no longer on sale."""
    return message if isinstance(message, str) and message.startswith(NO_SALE_SINCE) else None


def caveats(status: str | None, message: str | None) -> list[str]:
    """List the doubts in an item's `fit_message`, without the advice and the plain account of its data."""
    parts = [part for part in (message or "").split("; ") if part and not part.startswith("try ")]
    if status == PRICED and parts and parts[0].startswith("from ") and "borrowed" in parts.pop(0):
        return ["the elasticity is mostly borrowed from other items or stores", *parts]
    return parts
