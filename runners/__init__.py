"""How items are solved and shown. The names in `__all__` are public; the modules behind them are not."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from runners.extensions import register

if TYPE_CHECKING:
    from runners.analysis.curvature import curvature
    from runners.analysis.evaluation import evaluate
    from runners.analysis.report import figures, report
    from runners.analysis.risk.simulation import simulate
    from runners.analysis.sensitivity import sensitivity
    from runners.analysis.typesetting.equations import equations
    from runners.io.batch.frames import build_plan, solve_table
    from runners.results import Result
    from runners.shop.backtesting.backtest import backtest
    from runners.shop.fitting.fit import fit
    from runners.shop.ordering.order import order
    from runners.solvers.base import Outcome, Problem, Solver
    from runners.solvers.comparison.study import compare
    from runners.solvers.exporting.export import export
    from runners.solvers.plugin.solver import register_solver
    from runners.solving import solve

__all__ = [
    "Outcome", "Problem", "Result", "Solver", "backtest", "build_plan", "compare", "curvature", "equations", "evaluate",
    "export", "figures", "fit", "order", "register_solver", "report", "sensitivity", "simulate", "solve",
    "solve_table",
]  # fmt: skip

# Loaded on use: pandas, Pyomo and cyipopt each take a second to import.
_HOMES = {
    "Outcome": "solvers.base",
    "Problem": "solvers.base",
    "Result": "results",
    "Solver": "solvers.base",
    "backtest": "shop.backtesting.backtest",
    "build_plan": "io.batch.frames",
    "compare": "solvers.comparison.study",
    "curvature": "analysis.curvature",
    "equations": "analysis.typesetting.equations",
    "evaluate": "analysis.evaluation",
    "export": "solvers.exporting.export",
    "figures": "analysis.report",
    "fit": "shop.fitting.fit",
    "order": "shop.ordering.order",
    "register_solver": "solvers.plugin.solver",
    "report": "analysis.report",
    "sensitivity": "analysis.sensitivity",
    "simulate": "analysis.risk.simulation",
    "solve": "solving",
    "solve_table": "io.batch.frames",
}

# The shop fills these roles of the core, which never imports it.
register("formulation", "runners.shop.extension:ShopExtension")
register("item_kind", "runners.shop.pages.item_kind:ShopKind")
register("plan_page", "runners.shop.pages.plan_page:ShopPlanPage")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'runners' has no attribute {name!r}")
    return getattr(import_module(f"runners.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
