"""Mark the quick subset of the tests, which `pytest -m quick` runs."""

from pathlib import Path

import pytest

#: The reference answers, the models, the rules, the table reader and the promises. None of them starts a process.
QUICK = (
    "engine/test_reference.py", "formulations/test_model.py", "formulations/test_variations.py", "rules/",
    "tables/test_reading.py", "test_layers.py", "test_public_surface.py",
)  # fmt: skip


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    beginnings = tuple((Path(__file__).parent / name).as_posix() for name in QUICK)
    for item in items:
        if item.path.as_posix().startswith(beginnings):
            item.add_marker(pytest.mark.quick)
