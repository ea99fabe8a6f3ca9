"""Name the inputs and edits that a user's own model leaves without effect."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from formulations.columns import Items
from formulations.errors import InputError
from formulations.formulation import Formulation, per_formulation
from formulations.variation import Variation, is_built_in
from runners.nlp.compile.compiled_regime import CompiledRegime, compile_regimes
from runners.nlp.compile.symbolic_problem import MAXIMAND
from runners.nlp.functions import COMPILING

#: These serve the simulation and the joint plans, and are no part of an item's own problem.
_READ_ELSEWHERE = frozenset({"noise_sd", "unit_volume"})
#: A variation with one of these methods may read its inputs in plain Python, where the compiler cannot see it.
_ON_ROWS = ("applies", "fill", "report", "remarks")


def unread_notes(items: Items) -> list[tuple[np.ndarray, str]]:
    """Return what to add to the items' messages: a mask of rows and a text for each note."""
    formulation = items.formulation
    if formulation.is_built_in:
        return []
    with COMPILING:
        texts = dict.fromkeys(note for regime in compile_regimes(formulation) for note in regime.notes)
        unread = _unread_inputs(formulation)
    notes = [(np.ones(len(items), dtype=bool), text) for text in texts]
    if not unread:
        return notes
    # An input of 0, or one at its default, asks for nothing.
    is_given = np.array(
        [
            (items.values[name] != 0) & (items.values[name] != formulation.inputs[name].default)
            for name in unread
        ]
    )
    for pattern in np.unique(is_given, axis=1).T:
        if names := [name for name, given in zip(unread, pattern, strict=True) if given]:
            rows = (is_given == pattern[:, None]).all(axis=0)
            notes.append((rows, f"no formula of this model reads {', '.join(names)}"))
    return notes


@per_formulation
def _unread_inputs(formulation: Formulation) -> list[str]:
    """Return the inputs that no objective, constraint or result depends on, through a user's change."""
    read = _inputs_read(formulation) | _READ_ELSEWHERE
    unread = [name for name in formulation.parameters if name not in read]
    own = {
        entry.name: _reads_rows(variation)
        for variation in formulation.variations
        if not is_built_in(variation)
        for entry in variation.inputs
    }
    built_in = {name for name in unread if name not in own}
    if built_in:
        # Some built-in inputs only fill in others, so that no model reads them.
        plain = replace(formulation, variations=tuple(filter(is_built_in, formulation.variations)), edited=())
        try:
            built_in &= _inputs_read(plain)
        except InputError:
            built_in.clear()
    return [name for name in unread if name in built_in or own.get(name) is False]


def _reads_rows(variation: Variation) -> bool:
    kind = type(variation)
    return bool(variation.count_inputs) or any(
        getattr(kind, method) is not getattr(Variation, method) for method in _ON_ROWS
    )


def _inputs_read(formulation: Formulation) -> frozenset[str]:
    results = tuple(name for variation in formulation.variations for name in variation.results)
    return frozenset().union(*(_read_in(regime, results) for regime in compile_regimes(formulation)))


@lru_cache(maxsize=256)
def _read_in(regime: CompiledRegime, results: tuple[str, ...]) -> frozenset[str]:
    bounds = [f"{each.key}{end}" for each in regime.conditions for end in ("", " floor", " ceiling")]
    starts = [name for axis in regime.axes if (name := f"{axis.name} start") in regime.positions]
    outputs = ["profit", MAXIMAND, "order_quantity", *results, *bounds, *starts]
    indices = regime.tape.parameters_behind(regime.positions[name] for name in outputs)
    return regime.rewritten_inputs | {regime.parameters[index].rpartition(":")[2] for index in indices}
