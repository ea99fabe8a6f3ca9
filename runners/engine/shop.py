"""What the shop's cycle offers: the verdict that free orders leave no best cycle."""

from collections.abc import Sequence

import numpy as np

from formulations.columns import Items
from runners.engine import messages
from runners.engine.answers import SearchFindings
from runners.engine.strategy import Strategy


class ShopStrategy(Strategy):
    def starts(self, groups: Sequence[Items], least_loss: bool) -> list[SearchFindings]:
        """Without an order cost, a shorter cycle is always better. The gain fades out, so a search cannot show it."""
        found = super().starts(groups, least_loss)
        for items, (verdicts, candidates) in zip(groups, found, strict=True):
            has_floor = (items.bounds("cycle_length")[0] > 0) | (items.bounds("order_quantity")[0] > 0)
            trades = np.isin(np.arange(len(items)), candidates.item)
            verdicts.decide(trades & (items.k == 0) & ~has_floor, "unbounded", messages.SHORTER)
        return found
