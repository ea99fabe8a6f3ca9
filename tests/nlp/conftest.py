import sys

import pytest


@pytest.fixture
def without_cyipopt(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)


@pytest.fixture(params=["cyipopt", "casadi"])
def either_ipopt(request):
    if request.param == "casadi":
        request.getfixturevalue("without_cyipopt")
    else:
        pytest.importorskip("cyipopt")
