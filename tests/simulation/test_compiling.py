"""Numba's cache, when it is damaged or cannot be written."""

import errno
import runpy

import pytest
from numba.core.caching import IndexDataCacheFile

from runners.shop.simulation.compiling import compiled


@pytest.fixture
def double(tmp_path, monkeypatch):
    """A function whose cache lies in `tmp_path`."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "doubling.py").write_text("def double(x):\n    return 2 * x\n")
    return runpy.run_path(str(tmp_path / "doubling.py"), run_name=__name__)["double"]


def is_loaded_from_cache(function):
    dispatcher = compiled(function)
    assert dispatcher(21) == 42
    return bool(dispatcher.stats.cache_hits)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept_bytes", [0, 60])
def test_a_damaged_cache_is_replaced(double, tmp_path, suffix, kept_bytes):
    assert not is_loaded_from_cache(double)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:kept_bytes])
    assert not is_loaded_from_cache(double)
    assert is_loaded_from_cache(double)


def test_a_cache_that_cannot_be_written_is_done_without(double, monkeypatch):
    def fill_the_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", fill_the_disk)
    assert not is_loaded_from_cache(double)
    assert not is_loaded_from_cache(double)
