"""Whose offers apply to a formulation."""

from formulations.cycle import Cycle
from formulations.cycles.production import ProductionCycle
from formulations.cycles.shop import OrderUpToCycle
from formulations.formulation import Formulation
from runners.engine.offers import Offers, OwnModelOffers
from runners.engine.paper.offers import PaperOffers
from runners.engine.production import ProductionOffers
from runners.engine.shop import ShopOffers

_PAPER, _OWN_MODEL, _NONE = PaperOffers(), OwnModelOffers(), Offers()
_BY_CYCLE: dict[type[Cycle], Offers] = {ProductionCycle: ProductionOffers(), OrderUpToCycle: ShopOffers()}


def offers_of(formulation: Formulation) -> Offers:
    if formulation.is_paper:
        return _PAPER
    return _BY_CYCLE.get(formulation.cycle, _NONE) if formulation.is_built_in else _OWN_MODEL
