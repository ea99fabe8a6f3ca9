"""docs/architecture.md names files that exist, and leads through one solve in the order in which it runs."""

import json
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
# It runs in a process of its own, because a model is compiled only once in each.
FIRST_CALLS = """
import json, sys
from formulations import Item
from runners import solve

calls = {}
sys.setprofile(lambda frame, *_: calls.setdefault((frame.f_code.co_name, frame.f_code.co_filename)))
solve(Item.example())
sys.setprofile(None)
print(json.dumps(list(calls)))
"""


def test_every_path_exists():
    paths = re.findall(r"`((?:formulations|runners|perishopt|tests)/[\w/.]*)`", PAGE)
    assert len(paths) > 30 and [path for path in paths if not (ROOT / path).exists()] == []


def test_the_steps_run_in_the_order_that_the_page_gives():
    steps = [(name, ROOT / path) for name, path in re.findall(r"\| `(\w+)` \| `([\w/.]+)` \|", PAGE)]
    printed = subprocess.run(
        [sys.executable, "-c", FIRST_CALLS], cwd=ROOT, capture_output=True, check=True
    ).stdout
    calls = [(name, Path(path)) for name, path in json.loads(printed)]
    assert len(steps) > 15 and [call for call in calls if call in steps] == steps
