"""Name the formula that has no value where a search needs one."""

import numpy as np

from formulations.columns import Items
from runners.engine.instance import CYCLE, DEMAND, instance_of
from runners.engine.search.box import Trials, search_box
from runners.engine.search.sample import sample
from runners.engine.shapes import statements
from runners.nlp.compile.compiled_regime import CompiledRegime
from runners.nlp.compile.rounding import first_undefined

_SAMPLE = 64


def undefined_formula(item: Items) -> str:
    """For one item; empty if none is found. An overflow counts only if no point escapes it, as far ones all do."""
    for regime, statement in enumerate(statements(item), 1):
        instance, box = search_box(instance_of(item, regime))
        trials = Trials(instance, sample(instance, box, _SAMPLE), least_loss=True)
        values = trials.values[..., 0]
        is_defined = np.isfinite(values).all(axis=0)
        broken = ~is_defined & ~(values[DEMAND] <= 0) & ~(values[CYCLE] <= 0) & ~instance.empty
        remoteness = np.abs(np.arcsinh((np.array(trials.x)[..., 0] - box.centre) / box.size)).max(axis=0)
        for trial in sorted(np.flatnonzero(broken), key=remoteness.__getitem__)[:1]:
            x = [float(each[trial, 0]) for each in trials.x]
            name, event = _culprit(item, statement, x)
            if event.endswith("undefined") and remoteness[trial] < 3 or event and not is_defined.any():
                return (
                    f"{name} has no value at price = {x[0]:.4g} and cycle_length = {values[CYCLE, trial]:.4g}, "
                    f"where {event}; correct the formula, or add limits that keep it defined"
                )
    return ""


def _culprit(item: Items, statement: CompiledRegime, x: list[float]) -> tuple[str, str]:
    """The shortest named formula without a value, and why."""
    names = [name for name in statement.outputs if " " not in name]
    names += [each.key for each in statement.conditions if each.name]
    called = {each.key: f"the constraint {each.name}" for each in statement.conditions}
    for name in sorted(names, key=lambda name: len(statement.select([name])[0].steps)):
        tape, parameters = statement.select([name])
        if all(each in item.values for each in parameters) and (
            event := first_undefined(tape, x, [item.values[each][0] for each in parameters])
        ):
            return called.get(name, name), event
    return "", ""
