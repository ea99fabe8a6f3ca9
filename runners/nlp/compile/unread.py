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
    """Return the inputs on which, through a user's change, no objective, constraint or result depends."""
    unread = set(formulation.parameters) - _inputs_read(formulation) - _READ_ELSEWHERE
    own = {
        entry.name: each for each in formulation.variations if not is_built_in(each) for entry in each.inputs
    }
    of_user, built_in = unread & own.keys(), unread - own.keys()
    if of_user:
        # A user may well declare an input only to start a decision from it.
        of_user = {name for name in of_user if not _reads_rows(own[name])} - _inputs_read(
            formulation, starts=True
        )
    if built_in:
        # Some built-in inputs only fill in others, so that no model reads them.
        plain = replace(formulation, variations=tuple(filter(is_built_in, formulation.variations)), edited=())
        try:
            built_in &= _inputs_read(plain)
        except InputError:
            built_in.clear()
    return [name for name in formulation.parameters if name in of_user | built_in]


def _reads_rows(variation: Variation) -> bool:
    kind = type(variation)
    return bool(variation.count_inputs) or any(
        getattr(kind, method) is not getattr(Variation, method) for method in _ON_ROWS
    )


def _inputs_read(formulation: Formulation, starts: bool = False) -> frozenset[str]:
    """Return the inputs that any regime reads, with or without those that only give a search its start."""
    results = tuple(name for variation in formulation.variations for name in variation.results)
    return frozenset().union(*(_read_in(regime, results, starts) for regime in compile_regimes(formulation)))


@lru_cache(maxsize=256)
def _read_in(regime: CompiledRegime, results: tuple[str, ...], starts: bool) -> frozenset[str]:
    outputs = ["profit", MAXIMAND, "order_quantity", *results]
    outputs += (f"{each.key}{end}" for each in regime.conditions for end in ("", " floor", " ceiling"))
    if starts:
        outputs += (name for axis in regime.axes if (name := f"{axis.name} start") in regime.positions)
    indices = regime.tape.parameters_behind(regime.positions[name] for name in outputs)
    return regime.rewritten_inputs | {regime.parameters[index].rpartition(":")[2] for index in indices}
