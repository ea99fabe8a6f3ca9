"""Find out what a user's code did to a Pyomo model, and refuse whatever would otherwise be lost.

A variation's steps and a `customize` function may both edit the model. These checks compare the model before and
after, and allow only what the compiler is known to follow. What is surely a mistake is refused. What may be the
user's own bookkeeping is allowed, and gets a note in the result.
"""

import difflib
import inspect
import operator
import traceback
from collections.abc import Callable, Container, Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

from pyomo import core
from pyomo.common.errors import PyomoException
from pyomo.core import ConcreteModel, Constraint, Expression, Objective, Param, Var
from pyomo.core.base.component import ComponentBase
from pyomo.core.expr import RelationalExpression

from formulations.elementary import components_of, is_pyomo, is_same
from formulations.errors import InputError
from formulations.inputs import SPELLINGS, STEPS, plain_spelling
from formulations.limits import LIMITS

#: The kinds of component that are plain algebra, or that restrict nothing.
_KNOWN_KINDS = frozenset({
    core.Block, core.Constraint, core.Expression, core.Objective, core.Param, core.RangeSet, core.Set, core.SetOf,
    core.Suffix, core.Var, core.BuildAction, core.BuildCheck, core.ExternalFunction,
})  # fmt: skip
#: A name that is so similar to that of a part of the model differs by a letter or two, and is likely a slip.
_SLIP_SIMILARITY = 0.85
#: A variable has these attributes. Pyomo lets a user set them on an Expression too, but never reads them there.
_BOUNDS = frozenset({"lb", "ub", "lower", "upper", "bounds", "fixed"})
_HOW_TO_CONSTRAIN = "to add a constraint, write model.my_limit = pyo.Constraint(expr=...)"


class WatchedModel(ConcreteModel):
    """A model that knows which of its plain Python attributes were set and never read."""

    def __init__(self, name: str) -> None:
        self.__dict__["_unread"] = {}
        super().__init__(name=name)
        self.take_unread()

    def __setattr__(self, name: str, value: Any) -> None:
        self._unread.pop(name, None)
        if isinstance(value, ComponentBase) or name in self.__dict__ or hasattr(type(self), name):
            super().__setattr__(name, value)
        else:
            # It is kept out of `__dict__`, so that reading it calls `__getattr__`.
            self._unread[name] = value

    def __getattr__(self, name: str) -> Any:
        if name not in self.__dict__.get("_unread", ()):
            raise AttributeError(f"the model has no part called {name!r}", name=name, obj=self)
        return self.__dict__.setdefault(name, self._unread.pop(name))

    def __delattr__(self, name: str) -> None:
        getattr(self, name)
        super().__delattr__(name)

    def take_unread(self) -> dict[str, Any]:
        """Return the attributes that nothing has read, and make them ordinary ones."""
        unread, self.__dict__["_unread"] = self._unread, {}
        self.__dict__.update(unread)
        return unread


class VariableState(NamedTuple):
    lower: Any
    upper: Any
    fixed: bool
    domain: Any


class Snapshot:
    """A model's own components and plain attributes, as they stood before a user's code ran."""

    def __init__(self, m: Any) -> None:
        self._m = m
        self.components: dict[str, Any] = components_of(m)
        self.states = {name: _state(component) for name, component in self.components.items()}

    def changed(self) -> list[str]:
        """Return the names of the components that were edited, replaced or removed."""
        now = vars(self._m)
        return [
            name
            for name, component in self.components.items()
            if now.get(name) is not component or not _equal(self.states[name], _state(component))
        ]

    def edited_formulas(self, step: str) -> set[int]:
        """Return the ids of the expressions to which a step gave a new formula, and refuse any other edit."""
        changed = self.changed()
        for name in changed:
            component = self.components[name]
            if self._m.component(name) is not component or component.ctype is not Expression:
                raise InputError(
                    f"{step} changes {name} on the model; return a formula from one of the steps instead, "
                    "such as a relation from constraints(), or make the change in customize"
                )
        return {id(self.components[name]) for name in changed}


def _state(component: Any) -> tuple[Any, ...]:
    """Return all that the compiler reads of a component."""
    read = _READERS.get(component.ctype)
    if read is None:
        return ()
    if component.is_indexed():
        return tuple(part for entry in component.values() for part in read(entry))
    return read(component)


_READERS: dict[type, Callable[[Any], tuple[Any, ...]]] = {
    Expression: lambda entry: (entry.expr,),
    Param: lambda entry: (entry(exception=False) if callable(entry) else entry,),
    Var: lambda entry: VariableState(entry.lower, entry.upper, entry.fixed, entry.domain),
    Objective: lambda entry: (entry.expr, entry.active, entry.sense),
    # A constraint that is given as `Constraint.Skip` is empty.
    Constraint: lambda entry: (entry.expr, entry.active) if len(entry.parent_component()) else (),
}


def _equal(first: tuple[Any, ...], second: tuple[Any, ...]) -> bool:
    if len(first) != len(second):
        return False
    return all(map(operator.is_, first, second)) or all(map(is_same, first, second))


def unknown_components(block: Any) -> list[Any]:
    """Return the active components that restrict a model in some other way than by plain algebra."""
    return [
        component
        for kind in sorted(block.collect_ctypes(active=True) - _KNOWN_KINDS, key=str)
        for component in block.component_objects(kind, active=True)
        if hasattr(component, "deactivate") and len(component)
    ]


def refuse_lost_edits(
    m: Any, own_components: Mapping[str, Any], author: str, inputs: Container[str] = ()
) -> list[str]:
    """Refuse what `author` put on the model in vain, and return notes on what may be in vain.

    `own_components` are those that perishopt made, by name. `inputs` are names that a user may mistake for parameters.
    """
    for component in unknown_components(m):
        raise InputError(
            f"{author} adds {component.name}, but perishopt cannot solve Pyomo's {component.ctype.__name__}; "
            "state it with Constraints, bounded integer variables or pyo.Piecewise instead"
        )
    for name, component in own_components.items():
        for attribute in vars(component):
            if attribute[0] != "_" and attribute not in ("doc", "domain"):
                raise _idle_attribute(author, name, attribute)
    for block in m.block_data_objects(active=True) if core.Block in m.collect_ctypes() else [m]:
        for name, kept in [*vars(block).items(), *vars(block).get("_unread", {}).items()]:
            if isinstance(kept, Expression) and (attributes := _BOUNDS & vars(kept).keys()):
                raise _idle_attribute(author, kept.name, min(attributes))
            if name[0] != "_" and not isinstance(kept, ComponentBase) and _holds_lost_rule(m, kept):
                path = f"model.{name}" if block is m else f"model.{block.name}.{name}"
                raise InputError(
                    f"{author} keeps a relation or a component in {path}, where it has no effect; "
                    f"write {path} = pyo.Constraint(expr=...), or use a pyo.ConstraintList"
                )
    unread = m.take_unread() if isinstance(m, WatchedModel) else {}
    return [note for name, kept in unread.items() if (note := _check_unread(m, name, kept, author, inputs))]


def _idle_attribute(author: str, name: str, attribute: str) -> InputError:
    return InputError(f"{author} sets {name}.{attribute}, which Pyomo does not read; {_how_to_bound(name)}")


def _check_unread(m: Any, name: str, kept: Any, author: str, inputs: Container[str]) -> str:
    """Refuse or describe a plain attribute that was set and never read; return "" if it is harmless."""
    is_formula = is_pyomo(kept) and not _is_relation(kept)
    if (name in LIMITS or name in STEPS) and (is_formula or isinstance(kept, Real)):
        remedy = f", or {_how_to_bound(LIMITS[name].quantity)}" if name in LIMITS else ""
        raise InputError(
            f"{author} sets {name}, which is no parameter of this row's model; give it as an input{remedy}"
        )
    if name in inputs:
        return f"{author} sets model.{name}, which nothing reads; give it as an input instead"
    if is_formula:
        return f"nothing uses the formula that {author} keeps in model.{name}"
    if not isinstance(kept, Real):
        return ""
    parts = [each for each in m.component_map() if each[0] != "_"]
    nearest = difflib.get_close_matches(
        SPELLINGS.get(plain_spelling(name), name), parts, n=1, cutoff=_SLIP_SIMILARITY
    )
    return f"{author} sets model.{name}, which nothing reads (the model has {nearest[0]})" if nearest else ""


def refuse_returned_rule(m: Any, returned: Any) -> None:
    """Refuse a `customize` function that returns its edit, as a Pyomo rule would, and does not make it."""
    for each in _contents(returned):
        if inspect.isgenerator(each) or inspect.iscoroutine(each):
            each.close()
        elif not (_holds_lost_rule(m, each) or _is_lost_formula(m, each)):
            continue
        raise InputError(
            "customize must edit the model that it is given, as what it returns is not used; "
            f"{_HOW_TO_CONSTRAIN}, and to add a cost, write model.extra_cost.expr += ..."
        )


def _contents(kept: Any, depth: int = 3) -> Iterator[Any]:
    """Yield a value, or the values within a few levels of lists and dicts."""
    if depth and isinstance(kept, list | tuple | set | dict):
        for each in kept.values() if isinstance(kept, dict) else kept:
            yield from _contents(each, depth - 1)
    else:
        yield kept


def _is_relation(formula: Any) -> bool:
    return isinstance(formula, RelationalExpression) and not formula.is_fixed()


def _holds_lost_rule(m: Any, kept: Any) -> bool:
    """Tell whether a value holds a relation, a constraint or a block that is no part of the model."""
    for each in _contents(kept):
        if _is_relation(each) and not _is_in_model(m, each):
            return True
        is_rule = isinstance(each, ComponentBase) and each.ctype in (Constraint, Objective, core.Block)
        if is_rule and each.model() is not m.model():
            return True
    return False


def _is_lost_formula(m: Any, formula: Any) -> bool:
    is_operation = (
        is_pyomo(formula) and formula.is_expression_type() and not formula.is_named_expression_type()
    )
    return is_operation and not formula.is_fixed() and not _is_in_model(m, formula)


def _is_in_model(m: Any, target: Any) -> bool:
    pending = [each.expr for each in m.component_data_objects((Constraint, Expression, Objective))]
    seen = set()
    while pending:
        node = pending.pop()
        if node is target:
            return True
        if id(node) not in seen and is_pyomo(node) and node.is_expression_type():
            seen.add(id(node))
            pending += node.args
    return False


def _how_to_bound(name: str) -> str:
    return f"write model.my_limit = pyo.Constraint(expr=model.{name} <= ...)"


def explain_error(error: BaseException) -> InputError | None:
    """Restate in one line an error that Pyomo raises when a formula is used as a number; None for any other.

    Pyomo's own message prints the whole formula, which can run to thousands of characters.
    """
    text = str(error)
    if isinstance(error, PyomoException) and text.startswith("Cannot convert non-constant Pyomo"):
        return InputError(
            "Python's if, max, min and chained comparisons cannot branch on a formula; "
            "write pyo.Expr_if(x <= limit, then, otherwise), or pyo.inequality(low, x, high)"
        )
    if isinstance(error, TypeError) and text.startswith("Implicit conversion of Pyomo"):
        return InputError("a formula is no plain number; use Pyomo's functions, such as pyo.exp for math.exp")
    if isinstance(error, ValueError) and text.endswith("only allow numeric expression types."):
        return InputError(f"an Expression cannot hold a relation; {_HOW_TO_CONSTRAIN}")
    if isinstance(error, AttributeError) and isinstance(error.obj, Expression | Param):
        name = error.obj.local_name
        return InputError(f"{name} is not a variable, so it has no {error.name}; {_how_to_bound(name)}")
    return None


def line_of(error: BaseException) -> str:
    """Return ", line N" for the last line outside Pyomo through which an error passed."""
    frames = traceback.walk_tb(error.__traceback__)
    lines = [line for frame, line in frames if not frame.f_globals.get("__name__", "").startswith("pyomo.")]
    return f", line {lines[-1]}"
