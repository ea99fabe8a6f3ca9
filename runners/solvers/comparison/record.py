"""What a reader needs in order to repeat a study: its options, and the software and machine that ran it."""

import platform
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from runners.io.batch.workers import usable_cores
from runners.solvers.base import Solver
from runners.solvers.comparison.cases import Case
from runners.solvers.comparison.design import Design
from runners.solvers.registry import version_of


def describe(design: Design, solvers: Sequence[Solver], cases: Sequence[Case]) -> dict[str, Any]:
    suites = [case.suite for case in cases if case.may_have_optimum]
    return {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "design": asdict(design),
        "suites": {suite: suites.count(suite) for suite in dict.fromkeys(suites)},
        "left_out": [
            {"suite": case.suite, "item": case.number, "status": case.status}
            for case in cases
            if not case.may_have_optimum
        ],
        "solvers": {
            solver.name: {"version": version_of(solver), "options": solver.options} for solver in solvers
        },
        "versions": {"python": platform.python_version()}
        | {name: metadata.version(name) for name in ("perishopt", "pyomo", "casadi", "numpy")},
        "machine": {"system": platform.platform(), "processor": _processor(), "cores": usable_cores()},
    }


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
