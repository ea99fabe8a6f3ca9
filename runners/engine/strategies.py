"""Choose the strategy by which some items are solved."""

from formulations.columns import Items
from formulations.cycles.production import ProductionCycle
from runners.engine.compiled import settings_of
from runners.engine.paper.strategy import PaperStrategy
from runners.engine.production import ProductionStrategy
from runners.engine.strategy import OwnModelStrategy, Strategy
from runners.extensions import extensions_for

#: The role under which a formulation from outside the core is registered.
EXTENSION_ROLE = "formulation"
_PAPER, _PRODUCTION, _OWN_MODEL, _GENERAL = (
    PaperStrategy(),
    ProductionStrategy(),
    OwnModelStrategy(),
    Strategy(),
)


def strategy_of(items: Items) -> Strategy:
    """Return the strategy that knows most about the items' formulation."""
    formulation = items.formulation
    if formulation.is_paper:
        return _PAPER if settings_of(items).keeps_form else _GENERAL
    if not formulation.is_built_in:
        return _OWN_MODEL
    # What a strategy knows of its cycle may not hold under further constraints.
    if any(each.only_restricts for each in formulation.variations):
        return _GENERAL
    by_cycle = {each.cycle: each.strategy for each in extensions_for(EXTENSION_ROLE)}
    return (by_cycle | {ProductionCycle: _PRODUCTION}).get(formulation.cycle, _GENERAL)
