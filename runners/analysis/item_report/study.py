"""All that a page and its figures say about one item, computed once."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

from formulations import InputError, Item
from runners.analysis.curvature import Curvature, curvature
from runners.analysis.item_report.price_curve import PriceCurve, price_curve
from runners.analysis.item_report.surface import Surface, surface
from runners.analysis.policies.policy import is_shop_item
from runners.analysis.policies.profile import Phase, phases_of
from runners.analysis.policies.valuation import full_policy
from runners.analysis.policies.variants import Customize
from runners.analysis.risk.cycle_simulation import Simulation
from runners.analysis.risk.simulation import simulate_quietly
from runners.analysis.sensitivity import Sensitivity, sensitivity
from runners.results import Result
from runners.shop.pages.shop_rows import policy_with_levels
from runners.shop.pages.shop_simulation import LevelCurve, ShopSimulation, level_curve, stock_trace
from runners.shop.simulation.paths import StockTrace, WeekTrace
from runners.solving import solve

STEP_PERCENT = 25


@dataclass(frozen=True)
class ItemStudy:
    result: Result
    curve: PriceCurve | None
    changes: Sensitivity
    #: None without a policy, or where it cannot be simulated; `not_simulated` then says why.
    run: Simulation | ShopSimulation | None = None
    stock: dict[str, Phase] | StockTrace | WeekTrace | None = None
    levels: LevelCurve | None = None
    not_simulated: str = ""
    customize: Customize = None
    surface: Surface | None = None
    curvature: Curvature | None = None

    @classmethod
    def of(cls, item: Item, customize: Customize = None, over: Sequence[str] = ()) -> Self:
        """`over` names the two decisions of the `surface`."""
        changes = sensitivity(item, steps=(-STEP_PERCENT, STEP_PERCENT), customize=customize)
        result = changes.base
        study = cls(result, price_curve(result, customize), changes, customize=customize)
        in_shop = is_shop_item(item)
        if result.status == "optimal" and not in_shop:
            with suppress(InputError):
                study = replace(study, curvature=curvature(item, customize=customize))
        try:
            if (policy := (full_policy if customize else policy_with_levels)(result)) is None:
                return study
        except InputError as error:
            return replace(study, not_simulated=str(error))
        # A shop's plan is the simulation's, and its surface peaks at the model's.
        modelled = solve(item, customize=customize, simulation=False) if in_shop else result
        study = replace(study, surface=surface(modelled, over, customize))
        try:
            if not in_shop:
                study = replace(study, stock=phases_of(item, policy, customize))
            if customize:
                return replace(
                    study, not_simulated="the simulation cannot follow what customize edits, so none was run"
                )
            # The page shows the warnings, which the simulation keeps.
            run = simulate_quietly(item, {})
        except InputError as error:
            return replace(study, not_simulated=str(error))
        if isinstance(run, ShopSimulation):
            return replace(study, run=run, stock=stock_trace(item, policy), levels=level_curve(item, policy))
        return replace(study, run=run)
