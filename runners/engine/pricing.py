"""The columns `binding` and `shadow_*`. Working them out is also the last test of an optimum."""

import numpy as np

from formulations.columns import Items
from formulations.inputs import STEPS
from formulations.limits import LIMITS
from runners.engine.answers import Answers
from runners.engine.conflicts import constraint_names
from runners.engine.general.edges import any_shadows
from runners.engine.paper.edges import paper_shadows
from runners.engine.shadows import Shadows
from runners.results import SHADOW_PREFIX, Columns


def shadow_columns(items: Items, answers: Answers) -> tuple[Columns, np.ndarray]:
    """The columns, and the policies whose limits do not explain why profit cannot be raised."""
    own = [] if items.formulation.is_paper else constraint_names(items)
    columns = {"binding": np.full(len(items), "", dtype=object)}
    columns |= {SHADOW_PREFIX + name: np.where(answers.regime > 0, 0.0, np.nan) for name in own}
    doubtful = np.zeros(len(items), dtype=bool)
    limited = (items.has_any((*LIMITS, *STEPS)) | bool(own)) & (answers.regime > 0)
    shadows_of = paper_shadows if items.formulation.is_paper else any_shadows
    for regime in sorted(set(answers.regime[limited].tolist())):  # np.unique would import numpy.ma
        rows = np.flatnonzero(limited & (answers.regime == regime))
        shadows = shadows_of(items[rows], regime, answers.point[rows].T)
        # The proof needs no second opinion.
        doubtful[rows] = ~shadows.explained & ~answers.unhindered[rows]
        _write(columns, rows, items[rows], shadows, ~doubtful[rows], own)
    return columns, doubtful


def _write(
    columns: Columns, rows: np.ndarray, items: Items, shadows: Shadows, keep: np.ndarray, own: list[str]
) -> None:
    binding = columns["binding"]
    for name, price in shadows.prices.items():
        given = keep if name in own else keep & ~np.isnan(items.given(name))
        if given.any() and name not in STEPS:
            columns.setdefault(SHADOW_PREFIX + name, np.full(len(binding), np.nan))[rows[given]] = price[
                given
            ]
        bound = rows[given & shadows.binding[name]]
        binding[bound] += np.where(binding[bound] == "", name, ";" + name).astype(object)
