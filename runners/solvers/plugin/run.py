"""One run of IPOPT on any Pyomo model, with options and logs as Pyomo's own `ipopt` handles them."""

import logging
import shlex
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np
from pyomo.opt import TerminationCondition as Termination

from formulations import InputError
from runners.nlp import ipopt_run
from runners.nlp.ipopt import STANDARD_OUTPUT, run_ipopt, typed_options
from runners.nlp.ipopt_run import failed_condition
from runners.nlp.stack import Stack
from runners.solvers.plugin.problem import PyomoProblem, suffix_values

#: For each of IPOPT's statuses: Pyomo's termination condition, and AMPL's solve_result_num.
_TERMINATIONS = {
    ipopt_run.SOLVED: (Termination.optimal, 0),
    ipopt_run.ACCEPTABLE: (Termination.optimal, 1),
    ipopt_run.FEASIBLE_POINT: (Termination.optimal, 2),
    ipopt_run.INFEASIBLE: (Termination.infeasible, 200),
    ipopt_run.DIVERGING: (Termination.unbounded, 300),
    ipopt_run.ITERATION_LIMIT: (Termination.maxIterations, 400),
    ipopt_run.CPU_TIME_LIMIT: (Termination.maxIterations, 401),
    ipopt_run.WALL_TIME_LIMIT: (Termination.maxIterations, 402),
}
_logger = logging.getLogger("pyomo.solvers")
#: The other names under which the executable takes two of IPOPT's options.
_AMPL_NAMES = {"maxit": "max_iter", "outlev": "print_level"}
#: These steer the AMPL library, whose part we play: there is no .sol file, and no evaluation error is fatal.
_AMPL_ONLY = ("solver", "wantsol", "halt_on_ampl_error")
#: How often the log is copied on while IPOPT runs.
_POLL_SECONDS = 0.1


class VariableResult(NamedTuple):
    """A variable's value, and the objective's change per unit of each of its bounds."""

    variable: Any
    level: float
    at_lower: float
    at_upper: float


@dataclass
class PyomoRun:
    """How a run ended, and the point and multipliers at which it did, in the model's own units."""

    problem: PyomoProblem
    termination: Any
    ampl_code: int
    message: str
    iterations: int = 0
    seconds: float = 0.0
    has_point: bool = False
    objective: float | None = None
    variables: list[VariableResult] = field(default_factory=list)
    duals: list[tuple[Any, float]] = field(default_factory=list)


def run_model(
    model: Any,
    options: Mapping[str, Any],
    time_limit: float | None,
    tee: Sequence[TextIO],
    logfile: str | Path | None = None,
) -> PyomoRun:
    """Solve a Pyomo model by IPOPT, and test the answer. The model itself is not changed."""
    settings = _ipopt_settings(options)
    user_scaling = settings.get("nlp_scaling_method") == "user-scaling"
    # A negative factor asks IPOPT to maximise. The problem takes the sign, so that all else sees a minimum.
    if reverse := settings.get("obj_scaling_factor", 1) < 0:
        settings["obj_scaling_factor"] *= -1
    problem = PyomoProblem.of(model, user_scaling=user_scaling, reverse=reverse)
    if problem.conflict:
        return PyomoRun(problem, *_TERMINATIONS[ipopt_run.INFEASIBLE], problem.conflict)
    stack = Stack([problem.block])
    stack.start = problem.start / problem.block.scale[:, 0]
    components = [problem.objective, *problem.constraints, *problem.variables]
    if user_scaling:
        # The block is scaled already, and this tolerance is meant in the model's own units.
        least = np.concatenate([1 / problem.block.scale, problem.block.weights[1:], [[1]]]).min()
        settings["constr_viol_tol"] = max(settings.get("constr_viol_tol", 1e-4) * float(least), 1e-12)
        settings["nlp_scaling_method"] = "none"
    elif np.isfinite(suffix_values(model, "scaling_factor", components)).any():
        _logger.warning("IPOPT uses scaling_factor only with the option nlp_scaling_method=user-scaling")
    if time_limit:
        settings["max_wall_time"] = min(float(time_limit), settings.get("max_wall_time", np.inf))

    began = time.perf_counter()
    with _copying_log(settings, tee, logfile) as quiet:
        # The point is tested where IPOPT left it, and only then moved onto its bounds.
        run = run_ipopt(stack, quiet | {"honor_original_bounds": "no"}, _warm_start(model, problem, settings))
    termination, ampl_code = _TERMINATIONS.get(run.status, (Termination.internalSolverError, 500))
    message = "Optimal Solution Found" if run.status == ipopt_run.SOLVED else run.message
    if run.status == ipopt_run.WALL_TIME_LIMIT and time_limit:
        termination = Termination.maxTimeLimit
    with np.errstate(all="ignore"):
        if termination == Termination.optimal and (failure := failed_condition(stack, run, settings)):
            termination, ampl_code, message = (
                Termination.other,
                100,
                f"IPOPT claims an optimum, but {failure}",
            )
        found = PyomoRun(
            problem, termination, ampl_code, message, run.iterations, time.perf_counter() - began
        )
        if settings.get("honor_original_bounds") != "no":
            run = replace(run, x=np.clip(run.x, stack.lower, stack.upper))
        if (
            termination not in (Termination.unbounded, Termination.internalSolverError)
            and not stack.infeasible.any()
        ):
            _add_point(found, stack, run)
    return found


def _add_point(found: PyomoRun, stack: Stack, run: ipopt_run.IpoptRun) -> None:
    """Record the values and the multipliers at which IPOPT ended."""
    problem, multipliers = found.problem, (run.multipliers, run.at_lower, run.at_upper)
    duals, at_lower, at_upper = (
        (numbers * factors).tolist()
        for numbers, factors in zip(multipliers, problem.dual_factors, strict=True)
    )
    levels = map(VariableResult, problem.variables, stack.points(run.x)[0][:, 0].tolist(), at_lower, at_upper)
    found.variables = [level for level, used in zip(levels, problem.used, strict=True) if used]
    found.duals = list(zip(problem.constraints, duals, strict=True))
    found.has_point = True
    if problem.objective is not None:
        found.objective = stack.objective(run.x) / float(problem.block.weights[0, 0])


def _warm_start(model: Any, problem: PyomoProblem, settings: dict[str, Any]) -> list[np.ndarray]:
    """Return the multipliers of a warm start. One that the suffixes lack is 0 for a constraint, and 1 for a bound."""
    on_bounds = [suffix_values(model, f"ipopt_z{side}_in", problem.variables) for side in "LU"]
    if settings.get("warm_start_init_point") != "yes":
        if np.isfinite(on_bounds).any():
            _logger.warning("IPOPT uses ipopt_zL_in and ipopt_zU_in only with warm_start_init_point=yes")
        return []
    given = [suffix_values(model, "dual", problem.constraints), *on_bounds]
    bounded = [0.0, *(np.isfinite(side[:, 0]) for side in (problem.block.lower, problem.block.upper))]
    return [
        np.where(np.isnan(numbers), default, numbers / factors)
        for numbers, factors, default in zip(given, problem.dual_factors, bounded, strict=True)
    ]


def _ipopt_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options in IPOPT's own names and types. Those in the options file, by default ipopt.opt, win."""
    given = {name: setting for name, setting in options.items() if name not in _AMPL_ONLY}
    in_file = {name[3:]: given.pop(name) for name in list(given) if name.startswith("OF_")}
    named = given.pop("option_file_name", None)
    if named or (named is None and not in_file and Path("ipopt.opt").is_file()):
        in_file = _read_options_file(Path(named or "ipopt.opt")) | in_file
    return typed_options(
        {_AMPL_NAMES.get(name, name): setting for name, setting in (given | in_file).items()}
    )


def _read_options_file(path: Path) -> dict[str, str]:
    try:
        lexer = shlex.shlex(path.read_text(encoding="utf-8-sig", errors="replace"), posix=True)
        lexer.whitespace_split, lexer.escape, lexer.quotes = True, "", '"'
        words = list(lexer)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the options file {path}: {error}") from error
    if len(words) % 2:
        raise InputError(f"the options file {path} must hold a name and a value on each line")
    return dict(zip(words[::2], words[1::2], strict=True))


@contextmanager
def _copying_log(
    settings: Mapping[str, Any], tee: Sequence[TextIO], logfile: str | Path | None
) -> Iterator[dict[str, Any]]:
    """Yield settings with which IPOPT logs to a file of ours, and copy that to `tee` and `logfile` while it runs.

    This leaves alone the standard output, which all threads share.
    """
    quiet = {"file_print_level": settings.get("print_level", 5), **settings, "print_level": 0}
    if not (tee or logfile):
        yield quiet
        return
    with ExitStack() as stack:
        own_mode = "a" if quiet.pop("file_append", "no") == "yes" else "w"
        wanted = ((logfile, "w"), (settings.get("output_file"), own_mode))
        try:
            files = [stack.enter_context(open(path, mode, encoding="utf-8")) for path, mode in wanted if path]
        except OSError as error:
            raise InputError(f"cannot write the log {error.filename}: {error.strerror}") from error
        log = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)), "log")
        log.touch()
        source, ended = stack.enter_context(log.open(errors="replace")), threading.Event()

        def copy() -> None:
            text = source.read()
            with STANDARD_OUTPUT:
                for stream in [*tee, *files]:
                    stream.write(text)
                    stream.flush()

        def follow() -> None:
            while not ended.wait(_POLL_SECONDS):
                copy()

        follower = threading.Thread(target=follow)
        follower.start()
        try:
            yield quiet | {"output_file": str(log)}
        finally:
            ended.set()
            follower.join()
            copy()
