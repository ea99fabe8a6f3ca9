"""What each file format can say, in which functions and under which names."""

import re
import unicodedata
from pathlib import Path
from typing import Any

from pyomo.core import expr
from pyomo.core.base.label import AlphaNumericTextLabeler, ShortNameLabeler
from pyomo.repn import plugins as writers
from pyomo.repn.plugins.nl_writer import NLWriter

from runners.solvers.operations import operations_of

_EVERYWHERE = ("exp", "log", "log10", "sqrt")
_CIRCULAR = ("sin", "cos", "asin", "acos", "atan")
OPERATIONS = {
    # The format has all functions, but SCIP reads no tangent and no hyperbolic one.
    "nl": operations_of(expr, "AMPL", (*_EVERYWHERE, *_CIRCULAR)),
    "gms": operations_of(expr, "GAMS", (*_EVERYWHERE, *_CIRCULAR, "tan", "sinh", "cosh", "tanh")),
    "bar": operations_of(expr, "BARON", _EVERYWHERE),
}
#: The endings of an instance and of the files with its names.
ENDINGS = {"nl": ("nl", "row", "col"), "gms": ("gms", "gms.names"), "bar": ("bar", "bar.names")}
_LONGEST_NAME = {"gms": 60, "bar": 15}
#: The keywords of GAMS and BARON, their functions, and the names that Pyomo's writer declares.
_RESERVED = """
    abort acronym acronyms alias all and binary break card continue diag display do else elseif endfor endif
    endloop endwhile eps eq equation equations execute file files for free function functions gdxload ge gt if
    inf integer le logic loop lt maximizing minimizing model models na ne negative no nonnegative not option
    options or ord parameter parameters positive procedure procedures prod put putclear putclose puthd putpage
    puttl repeat sameas sand scalar scalars semicont semiint set sets singleton smax smin solve sor sos1 sos2
    sum system table tables then undf until using variable variables while xor yes
    abs arccos arcsin arctan cos cosh exp ln log log10 power sin sinh sqrt tan tanh obj maximize minimize
    gams_model gams_objective modelstat solvestat objest objval numvar numequ numdvar numnz etsolve
"""


def _ascii_label(component: Any) -> str:
    """Return a component's name in ASCII letters, digits and underscores, which is all that GAMS and BARON read."""
    letters = unicodedata.normalize("NFKD", AlphaNumericTextLabeler()(component))
    return re.sub(r"[^A-Za-z0-9_]", "_", "".join(each for each in letters if not unicodedata.combining(each)))


def _write_nl(model: Any, path: Path) -> None:
    """Write the files in UTF-8. If Pyomo opened them, they would have the encoding of the locale."""
    with (
        path.open("w", encoding="utf-8", newline="") as instance,
        path.with_suffix(".row").open("w", encoding="utf-8") as constraints,
        path.with_suffix(".col").open("w", encoding="utf-8") as variables,
    ):
        NLWriter().write(
            model, instance, constraints, variables,
            symbolic_solver_labels=True, scale_model=False, linear_presolve=False, skip_trivial_constraints=False,
        )  # fmt: skip


def write_model(model: Any, path: Path) -> None:
    """In the format of the path's ending, beside the files that say which name is which."""
    writers.load()
    file_format = path.suffix[1:]
    if file_format == "nl":
        _write_nl(model, path)
        return
    shorten = ShortNameLabeler(
        _LONGEST_NAME[file_format],
        "_",
        labeler=_ascii_label,
        prefix="s_",
        caseInsensitive=True,
        legalRegex="^[a-zA-Z]",
    )
    shorten.known_labels.update(_RESERVED.upper().split())
    names: dict[str, str] = {}

    def label(component: Any) -> str:
        names[short := shorten(component)] = component.name
        return short

    model.write(str(path), io_options={"labeler": label})
    lines = (f"{short}\t{name}\n" for short, name in names.items())
    Path(f"{path}.names").write_text("".join(lines), encoding="utf-8")
    if file_format == "gms" and "abs(" in (text := path.read_text()):
        # GAMS takes a function with a corner only in this kind of model.
        path.write_text(text.replace(" USING nlp ", " USING dnlp "))
