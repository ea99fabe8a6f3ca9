"""The compiled regimes of some items, their outputs at given points, and the settings under which they are solved."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from formulations.columns import Items
from formulations.formulation import Formulation
from runners.nlp.compile.compiled_regime import CompiledRegime, compile_regimes
from runners.nlp.compile.symbolic_problem import MAXIMAND as MAXIMAND
from runners.nlp.functions import COMPILING
from runners.nlp.program import Program, compiled


@dataclass(frozen=True)
class Settings:
    """How some items are to be solved. Their settings stay with them through indexing and `replace`."""

    #: The user's number of starting points in each regime.
    starts: int | None = None
    #: The best policy of each regime is wanted, and not only the best of all.
    every_regime: bool = False
    #: The price must cover the unit cost, also in a user's model. In a built-in model it always must.
    covers_cost: bool = False
    #: All that `customize` did was to set inputs and to add constraints.
    edits_only_restrict: bool = False
    #: Regimes with another maximand, which take the place of the formulation's own.
    restated: tuple[CompiledRegime, ...] = ()
    #: At a fixed cycle, the restated maximand is still affine in demand and revenue, as the paper's profit is.
    keeps_form: bool = True


class _ItemsWithSettings(Items):
    settings = Settings()

    def __getitem__(self, rows: Any) -> Self:
        part = super().__getitem__(rows)
        part.settings = self.settings
        return part

    def replace(self, **columns: np.ndarray) -> Self:
        changed = super().replace(**columns)
        changed.settings = self.settings
        return changed


def settings_of(items: Items) -> Settings:
    return items.settings if isinstance(items, _ItemsWithSettings) else _ItemsWithSettings.settings


def with_settings(items: Items, formulation: Formulation | None = None, **changes: Any) -> Items:
    """Return the items with some settings changed, and with another formulation if one is given."""
    changed = _ItemsWithSettings(formulation or items.formulation, items.values)
    changed.settings = replace(settings_of(items), **changes)
    return changed


def is_restated(items: Items) -> bool:
    """Return whether the maximand is no longer the formulation's own, so that nothing proven about that holds."""
    return bool(settings_of(items).restated)


def regimes_of(items: Items) -> tuple[CompiledRegime, ...]:
    """Return the compiled regimes. Regime n is the entry n − 1, and in the paper's model it is scenario n."""
    with COMPILING:
        return settings_of(items).restated or compile_regimes(items.formulation)


def most_unknowns(items: Items) -> int:
    """Return the number of unknowns in the regime that has most."""
    return max(len(regime.axes) for regime in regimes_of(items))


def constraint_names(items: Items) -> list[str]:
    """List the names of the constraints that a variation or `customize` added."""
    conditions = (condition for regime in regimes_of(items) for condition in regime.conditions)
    return list(dict.fromkeys(condition.name for condition in conditions if condition.name))


def own_variables(items: Items) -> list[str]:
    """List the names of the variables that `customize` added."""
    return list(dict.fromkeys(name for regime in regimes_of(items) for name in regime.variables))


def money_names(items: Items) -> tuple[str, ...]:
    """Return the names of the revenue and of every cost."""
    return tuple(dict.fromkeys(name for regime in regimes_of(items) for name in regime.money))


def program_for(items: Items, regime: int, outputs: tuple[str, ...]) -> tuple[Program, np.ndarray]:
    """Return the compiled function of some outputs of a regime, and its parameters as [parameter, item]."""
    program, parameters = _compile(regimes_of(items)[regime - 1], outputs)
    return program, np.array([items.values[name] for name in parameters]).reshape(-1, len(items))


@lru_cache(maxsize=2048)
def _compile(regime: CompiledRegime, outputs: tuple[str, ...]) -> tuple[Program, tuple[str, ...]]:
    tape, parameters = regime.select(outputs)
    return compiled(tape), parameters


def evaluate(
    items: Items, regime: int | np.ndarray, x: np.ndarray, names: tuple[str, ...]
) -> dict[str, np.ndarray]:
    """Return the named outputs at the points `x`, which are given as [unknown, item].

    `regime` is one for all items, or an array with each item's own. In an array, the regime 0 gives NaN, and so
    does a regime that lacks the output.
    """
    if isinstance(regime, int):
        program, parameters = program_for(items, regime, names)
        return dict(zip(names, program.values(x[: program.tape.variable_count], parameters), strict=True))
    values = np.full((len(names), len(items)), np.nan)
    for number, compiled_regime in enumerate(regimes_of(items), 1):
        rows = np.flatnonzero(regime == number)
        if rows.size:
            present = [index for index, name in enumerate(names) if name in compiled_regime.positions]
            program, parameters = program_for(items, number, tuple(names[index] for index in present))
            outputs = program.values(x[: len(compiled_regime.axes), rows], parameters[:, rows])
            values[np.array(present, dtype=int)[:, None], rows] = outputs
    return dict(zip(names, values, strict=True))
