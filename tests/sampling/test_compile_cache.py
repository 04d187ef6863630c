"""Compiled loops run whatever the state of their cache on disk."""

import errno
import os
import sys
from importlib import import_module

import numba
import numpy as np
import pytest

LOOPS = """
from theorycheck.compiled import kernel

@kernel
def doubled(x):
    return 2 * x

@kernel
def add_to(totals, x):
    totals[0] += doubled(x)
    if x < 0:
        raise ValueError("negative")
"""


@pytest.fixture
def fresh_loop(tmp_path, monkeypatch):
    """Gives the loop as a new process would have it."""
    (tmp_path / "cached_loops.py").write_text(LOOPS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def load():
        sys.modules.pop("cached_loops", None)
        return import_module("cached_loops").add_to

    yield load
    sys.modules.pop("cached_loops", None)


def total_from(loop):
    totals = np.ones(1)
    loop(totals, 3.0)
    return totals[0]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-40], lambda _: b"no pickle"])
def test_a_damaged_cache_is_passed_over_and_then_renewed(fresh_loop, tmp_path, suffix, damage):
    assert total_from(fresh_loop()) == 7
    [file] = tmp_path.rglob(f"*add_to*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert total_from(fresh_loop()) == total_from(fresh_loop()) == 7
    loop = fresh_loop()
    assert total_from(loop) == 7 and loop.in_use.stats.cache_hits


def test_a_cache_that_cannot_be_written_is_passed_over(fresh_loop, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    loop = fresh_loop()
    monkeypatch.setattr(os, "replace", full)
    assert total_from(loop) == 7


def test_a_loop_that_fails_by_itself_is_run_once(fresh_loop):
    totals = np.zeros(1)
    with pytest.raises(ValueError, match="negative"):
        fresh_loop()(totals, -1.0)
    assert totals[0] == -2
