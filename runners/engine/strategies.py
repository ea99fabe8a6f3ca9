"""Choose the strategy by which a formulation is solved."""

from formulations.cycle import Cycle
from formulations.cycles.production import ProductionCycle
from formulations.cycles.shop import OrderUpToCycle
from formulations.formulation import Formulation
from runners.engine.paper.strategy import PaperStrategy
from runners.engine.production import ProductionStrategy
from runners.engine.shop import ShopStrategy
from runners.engine.strategy import OwnModelStrategy, Strategy

_PAPER, _OWN_MODEL, _NONE = PaperStrategy(), OwnModelStrategy(), Strategy()
_BY_CYCLE: dict[type[Cycle], Strategy] = {
    ProductionCycle: ProductionStrategy(),
    OrderUpToCycle: ShopStrategy(),
}


def strategy_for(formulation: Formulation) -> Strategy:
    if formulation.is_paper:
        return _PAPER
    return _BY_CYCLE.get(formulation.cycle, _NONE) if formulation.is_built_in else _OWN_MODEL
