"""The second-order test in words."""

from runners.analysis.curvature import Curvature
from runners.analysis.pages.page import TextTable
from runners.analysis.pages.wording import Words


def describe_curvature(found: Curvature) -> Words:
    holds = f"The optimum is held by {', '.join(found.binding)}." if found.binding else "No constraint binds."
    words: Words = []
    if found.eigenvalues:
        rows = [[str(number), f"{each:.6g}"] for number, each in enumerate(found.eigenvalues, 1)]
        words.append(TextTable(["", "eigenvalue"], rows, "The reduced Hessian at the optimum"))
        holds += f" The Hessian is in {', '.join(found.decisions)}, in the item's own units."
    if not found.is_stationary:
        verdict = "The test does not apply, as profit or a constraint has a corner at the optimum."
    elif not found.is_strict_maximum:
        verdict = (
            "Not every eigenvalue is clearly below 0, so this test does not show a strict local maximum."
        )
    else:
        reason = "Every eigenvalue is below 0" if found.eigenvalues else "No direction is left free"
        verdict = f"{reason}, so it is a strict local maximum."
    if found.is_on_border:
        verdict += " It lies on the border of two regimes, and the test speaks only of its own."
    words.append(f"{holds} {verdict}")
    if "order_up_to" in found.decisions:
        words.append("This is the optimum of the shop's model, which `solve` then improves in a simulation.")
    return words
