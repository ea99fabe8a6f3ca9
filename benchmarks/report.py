"""The time and memory that the page of a long results file takes: python -m benchmarks.report [--baseline CHECKOUT]"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
SWEEP = ["--vary", "theta=0:0.5:10", "--vary", "k=5:400:100"]


def run(checkout: Path, *arguments: str | Path) -> tuple[float, float]:
    """The CPU seconds and peak MiB of one command, run from a checkout."""
    command = [sys.executable, "-c", "from runners.cli.main import main; main()", *map(str, arguments)]
    process = subprocess.Popen(command, cwd=checkout, env=os.environ | {"PYTHONPATH": str(checkout)})
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"perishopt {arguments[0]} failed in {checkout}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="rounded up to a multiple of 12,000")
    parser.add_argument("--baseline", type=Path, help="a checkout of another release, to compare with")
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        short, long, page = (Path(folder, name) for name in ("short.csv", "long.csv", "page.html"))
        run(ROOT, "batch", ROOT / "data" / "groceries.csv", *SWEEP, "--jobs", "1", "-o", short)
        header, _, body = short.read_bytes().partition(b"\n")
        rows = body.count(b"\n")
        copies = -(-arguments.rows // rows)
        with long.open("wb") as file:
            file.writelines([header + b"\n", *[body] * copies])

        print(f"{'':10}{'rows':>10}{'CPU s':>8}{'peak MiB':>10}{'page KB':>9}")
        trials = [("this", ROOT, short, rows), ("this", ROOT, long, rows * copies)]
        trials += (
            [("baseline", arguments.baseline.resolve(), long, rows * copies)] if arguments.baseline else []
        )
        times = []
        for name, checkout, results, count in trials:
            seconds, peak = run(checkout, "report", results, "-o", page)
            times.append(seconds)
            print(
                f"{name:10}{count:>10,}{seconds:>8.1f}{peak:>10.0f}{page.stat().st_size / 1000:>9.0f}",
                flush=True,
            )
    if arguments.baseline:
        print(f"The long file takes {times[1] / times[2]:.2f} of the baseline's time.")


if __name__ == "__main__":
    main()
