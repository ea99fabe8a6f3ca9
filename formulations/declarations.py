"""Read a subclass of `Variation`: which steps it replaces, and whether any part of it would be ignored."""

import difflib
import inspect
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import Any

from formulations.errors import InputError
from formulations.inputs import Input
from formulations.variation import Decision, Split, Variation, is_built_in

#: These steps came later than the others, so a user's variation may have a helper of the same name.
_NEWER_STEPS = frozenset(
    {"cost_per_order", "holding_cost_at", "price_at", "demand_at", "weight_at", "quantities", "fade_rate"}
)
ALL_STEPS = _NEWER_STEPS | {
    "demand", "course", "display", "decay_rate", "decay", "patience", "unit_cost", "cost", "constraints", "cycle",
}  # fmt: skip


def replaced_steps(variation: Variation) -> set[str]:
    """Return the steps of the model that a variation replaces."""
    kind: Any = type(variation)
    on_instance = {name for name, member in vars(variation).items() if name in ALL_STEPS and callable(member)}
    return on_instance | _replaced_by(kind)


def changes_model(variation: Variation) -> bool:
    """Tell whether a variation needs a model of its own. Its `results` do, unless its `report` works them out."""
    reads_results = variation.results and type(variation).report is Variation.report
    return bool(variation.decisions or variation.regimes or reads_results or replaced_steps(variation))


def checked_instance(variation: Any) -> Variation:
    """Return an instance of the variation that a user gave, which may be a class. Refuse a mistaken declaration."""
    if isinstance(variation, type) and issubclass(variation, Variation):
        try:
            inspect.signature(variation).bind()
        except TypeError:
            raise InputError(f"{variation.__name__} takes arguments, so give an instance of it") from None
        variation = variation()
    if not isinstance(variation, Variation):
        raise InputError(f"a variation is a subclass of formulations.Variation, not {variation!r}")
    for field, kind in (("inputs", Input), ("decisions", Decision), ("regimes", Split), ("results", str)):
        declared = getattr(variation, field)
        if not isinstance(declared, list | tuple) or not all(isinstance(each, kind) for each in declared):
            raise InputError(f"{type(variation).__name__}.{field} must be a list of {kind.__name__}")
    if not is_built_in(variation):
        _refuse_unknown_members(type(variation))
    return variation


def _refuse_unknown_members(kind: type) -> None:
    """Refuse a member that would be ignored: a misnamed list, or a public method that is not a step and is never
    called.
    """
    known = [name for name in vars(Variation) if not name.startswith("_")]
    used = _names_used(kind)
    for name, member in _own_members(kind):
        declares = isinstance(member, list | tuple) and any(
            isinstance(each, Input | Decision | Split) for each in member
        )
        is_method = inspect.isfunction(getattr(member, "__func__", member))
        if name.startswith("_") or name in known or name in used or not (declares or is_method):
            continue
        alike = [each for each in known if callable(getattr(Variation, each)) == is_method]
        (nearest,) = difflib.get_close_matches(name, alike, n=1, cutoff=0)
        if is_method:
            nearest += f"({', '.join(inspect.signature(getattr(Variation, nearest)).parameters)})"
        raise InputError(
            f"{kind.__name__}.{name} would be ignored, as a variation has no such "
            f"{'step' if is_method else 'list'} and the class never uses it; the nearest is {nearest}. "
            "For a helper, begin its name with _"
        )


@lru_cache(maxsize=256)
def _replaced_by(kind: type) -> frozenset[str]:
    overridden = (step for step in ALL_STEPS if getattr(kind, step) is not getattr(Variation, step))
    return frozenset(step for step in overridden if not (step in _NEWER_STEPS and _is_helper(kind, step)))


def _is_helper(kind: type, name: str) -> bool:
    """Tell whether a member is named like a step but takes other arguments, and so serves the class in another way."""
    member, arguments = getattr(kind, name), inspect.signature(getattr(Variation, name)).parameters
    return not callable(member) or (
        len(inspect.signature(member).parameters) != len(arguments) and name in _names_used(kind)
    )


def _own_members(kind: type) -> list[tuple[str, Any]]:
    """List the members of a class and of its bases, other than those of `Variation` itself."""
    return [member for base in kind.__mro__ if base not in Variation.__mro__ for member in vars(base).items()]


def _names_used(kind: type) -> set[str]:
    """Return the names that a class's methods use. A method's own name, as in a call through `super()`, does not
    count.
    """
    return {used for name, member in _own_members(kind) for used in _names_in(member) if used != name}


def _names_in(member: Any) -> Iterator[str]:
    """Yield the attributes that a method or a property reads, and its strings, which it may pass to `getattr`."""
    if isinstance(member, CodeType):
        yield from member.co_names
        for each in member.co_consts:
            yield from [each] if isinstance(each, str) else _names_in(each)
    elif inspect.isroutine(member) or inspect.isdatadescriptor(member):
        for inner in ("__code__", "__func__", "__wrapped__", "fget", "func"):
            yield from _names_in(getattr(member, inner, None))
