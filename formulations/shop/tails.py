"""The two tails of a nearly normal time τ about a mark, and integrals over them, as plain algebra."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from pyomo.core import Expression, exp, log, sqrt

from formulations.quadrature import gauss
from formulations.steps import Steps

#: With these, b·ln(1 + e^(x/b)) is the normal loss function within 1%, out to three deviations.
_LOGISTIC, _THINNING = 0.5755, 0.09
#: Evenly spread points, raised to this power, vary as much as exponential ones.
_CROWDING = 1 + 2**0.5


def shared(formula: Any) -> Any:
    """A formula that is used many times over. Pyomo's writers then state it once."""
    named = Expression(expr=formula)
    named.construct()
    return named


def smaller(steps: Steps, first: Any, second: Any) -> Any:
    return steps.if_at_most(first, second, first, second)


def positive_part(steps: Steps, x: Any) -> Any:
    return shared(steps.if_at_most(x, 0, 0, x))


class Tail(NamedTuple):
    """The chance that τ lies more than y past a mark, as a function of y."""

    #: Its integral: the mean distance past the mark.
    mass: Any
    #: Twice its mean y. Were τ certain, that would be the distance itself.
    length: Any
    #: 0 if it is level up to `length`, and 1 if it falls exponentially.
    taper: Any
    #: A mass too small to matter, which keeps quotients finite.
    trace: Any

    def up_to(self, further: "Tail") -> "Tail":
        """The part of it that lies before a further mark."""
        mass = shared(self.mass - further.mass)
        kept = shared((mass + self.trace) / (self.mass + self.trace))
        length = shared(self.length * kept / (1 + self.taper * (1 - kept)))
        return Tail(mass, length, shared(self.taper * kept), self.trace)

    def nodes(self, count: int) -> Iterator[tuple[Any, float]]:
        """Values of y with weights that sum to 1. Without taper, they are Gauss and Legendre's."""
        rule = gauss(count)
        crowded = [x**_CROWDING for x in rule.nodes]
        centre = 2 * sum(weight * x for weight, x in zip(rule.weights, crowded, strict=True))
        for even, uneven, weight in zip(rule.nodes, crowded, rule.weights, strict=True):
            yield shared(self.length * (even + (uneven / centre - even) * self.taper)), weight


class Tails(NamedTuple):
    before: Tail
    after: Tail


def tails(steps: Steps, excess: Any, variance: Any, lengthening: Any) -> Tails:
    """About a mark that the mean of τ exceeds by x, the `excess`.

    A tail's length is (x + √(x² + lengthening·variance))/2. For a normal τ at x = 0, `lengthening` is 2π.
    """
    x, variance = shared(excess), shared(variance)
    over = positive_part(steps, x)
    under, square = shared(over - x), shared(x * x)
    scale = shared(_LOGISTIC * variance / sqrt(variance + _THINNING * square))
    rounding = shared(scale * log(1 + exp((x - 2 * over) / scale)))
    span = shared(sqrt(square + lengthening * variance))
    long, short = shared((span + x) / 2), shared((span - x) / 2)
    trace = shared(1e-9 * span)
    return Tails(
        Tail(shared(under + rounding), short, shared(long / span), trace),
        Tail(shared(over + rounding), long, shared(short / span), trace),
    )
