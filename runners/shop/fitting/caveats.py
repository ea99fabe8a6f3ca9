"""What a reader of a plan should know of the fit behind it."""

PRICED, PRICE_KEPT, TOO_LITTLE_DATA = STATUSES = ("priced", "price_kept", "too_little_data")

CAUTION = (
    "If prices followed demand, say by being cut when goods sold badly, the fitted elasticities are biased, and "
    "their intervals do not show it."
)


def caveats(status: str | None, message: str | None) -> list[str]:
    """The doubts in an item's `fit_message`, without the advice and the plain account of its data."""
    parts = [part for part in (message or "").split("; ") if part and not part.startswith("try ")]
    if status == PRICED and parts and parts[0].startswith("from "):
        is_borrowed = "borrowed" in parts.pop(0)
        return ["the elasticity is mostly borrowed from other items or stores"] * is_borrowed + parts
    return parts
