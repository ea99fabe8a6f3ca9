"""Work out the goods that move in one cycle, for a demand rate of 1.

The paper's model has closed forms, taken in extended precision. Any other is integrated on `nodes` points a piece.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre


def shelf(x: Any, t1: Any, theta: Any, nodes: int) -> dict[str, Any]:
    """Return the flows until the stock-out.

    `banked` weighs each sale by the credit that is left, and `financed` is the stock-time after the credit has ended.
    """
    if np.any(
        (x.decay_shape != 1) | (x.demand_fade + x.display_effect + x.interest_earned + x.interest_charged > 0)
    ):
        return _integrated_shelf(x, t1, theta, nodes)
    t1 = np.asarray(t1, dtype=np.longdouble)
    f, y = np.minimum(t1, x.t_d), np.maximum(t1 - x.t_d, 0)
    u = theta * y
    E = np.where(u > 0, np.expm1(u) / theta, y)
    W = np.where(u > 1e-5, (E - y) / theta, y**2 * (0.5 + u / 6 + u**2 / 24))
    return {
        "stock": f + E,
        "held": f**2 / 2 + f * E + W,
        "sold": t1,
        "spoiled": theta * W,
        "banked": 0,
        "financed": 0,
    }


def shortage(x: Any, t1: Any, tau: Any, nodes: int) -> dict[str, Any]:
    """Return the flows from the stock-out to the next delivery."""
    if np.any((x.waiting_curve != "hyperbolic") | (x.demand_fade > 0)):
        return _integrated_shortage(x, t1, tau, nodes)
    tau = np.asarray(tau, dtype=np.longdouble)
    v = x.delta * tau
    L = np.where(v > 0, np.log1p(v) / x.delta, tau)
    B = np.where(v > 1e-5, (tau - L) / x.delta, tau**2 * (0.5 - v / 3 + v**2 / 4))
    return {"backlog": L, "waited": B, "lost": x.delta * B}


@cache
def gauss(nodes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return Gauss's points and weights on [0, 1], and the matrix that integrates from each point to 1."""
    points, weights = legendre.leggauss(nodes)
    series = np.linalg.inv(legendre.legvander(points, nodes - 1))
    return (points + 1) / 2, weights / 2, -legendre.legval(points, legendre.legint(series, lbnd=1)) / 2


def _integrated_shelf(x: Any, t1: Any, theta: Any, nodes: int) -> dict[str, Any]:
    points, weights, to_end = gauss(nodes)
    t1, theta, t_d, M, shape, fade, display = (
        np.asarray(number, dtype=float)[..., None, None]
        for number in (t1, theta, x.t_d, x.credit_period, x.decay_shape, x.demand_fade, x.display_effect)
    )
    # The last two axes are pieces and points. Decay starts with a kink, so its pieces run in the cube root of age.
    fresh, root = np.minimum(t1, t_d), np.cbrt(np.maximum(t1 - t_d, 0))
    due, due_root = np.minimum(M, fresh), np.minimum(np.cbrt(np.maximum(M - t_d, 0)), root)
    ends = [(0 * due, due), (due, fresh), (0 * due_root, due_root), (due_root, root)]
    ends = ends if M.any() else ends[1::2]
    start, end = (np.concatenate(side, axis=-2) for side in zip(*ends, strict=True))
    decays = (np.arange(len(ends)) >= len(ends) / 2)[:, None]
    z = start + (end - start) * points
    age = decays * z * z * z
    t, dt = np.where(decays, t_d + age, z), (end - start) * np.where(decays, 3 * z * z, 1)

    hazard = (theta * age) ** shape
    growth, demanded = np.exp(display * t + hazard), np.exp(-fade * t)
    needed = demanded * growth * dt
    by_piece = needed @ weights
    later = by_piece @ np.tri(len(ends), k=-1)
    stock = (needed @ to_end + later[..., None]) / growth
    sales = demanded + display * stock
    integrands = {
        "held": stock,
        "sold": sales,
        "spoiled": stock * shape * hazard / np.where(age > 0, age, 1),
        "banked": sales * np.maximum(M - t, 0),
        "financed": stock * (t > M),
    }
    dt = dt * weights
    return {"stock": by_piece.sum(axis=-1)} | {
        name: (f * dt).sum(axis=(-2, -1)) for name, f in integrands.items()
    }


def _integrated_shortage(x: Any, t1: Any, tau: Any, nodes: int) -> dict[str, Any]:
    points, weights, _ = gauss(nodes)
    t1, tau, delta, fade = (np.asarray(v, dtype=float)[..., None] for v in (t1, tau, x.delta, x.demand_fade))
    curve = np.asarray(x.waiting_curve)[..., None]
    totals = {"backlog": 0.0, "waited": 0.0, "lost": 0.0}
    # Patience changes fastest at the end of the shortage and demand at its start, so each half is graded.
    for rate, from_end in ((delta, True), (fade, False)):
        span = np.log1p(np.maximum(rate * tau / 2, 1e-9))
        scale, grown = tau / 2 / np.expm1(span), np.expm1(span * points)
        wait, elapsed = (scale * grown, tau - scale * grown)[:: 1 if from_end else -1]
        demanded = np.exp(-fade * (t1 + elapsed)) * scale * span * (1 + grown) * weights
        odds = np.where(curve == "exponential", np.expm1(np.minimum(delta * wait, 600)), delta * wait)
        stay = demanded * (curve != "none") / (1 + odds)
        parts = {
            "backlog": stay,
            "waited": stay * wait,
            "lost": np.where(curve == "none", demanded, stay * odds),
        }
        totals = {name: totals[name] + part.sum(axis=-1) for name, part in parts.items()}
    return totals
