import importlib
import pkgutil
import sys

import numba
import pytest

import fdmc_agents.solvers
from fdmc_agents.solvers.compiled import kernel
from fdmc_agents.solvers.kernel_digest import _describe
from helpers import run

ELSEWHERE = """
from typing import NamedTuple
import numpy as np
from fdmc_agents.solvers.compiled import formula

TABLE, SCALE, UNREAD = np.full(2000, 1.0), 2, 3
TABLE[1000] = 4

class Pair(NamedTuple):
    first: float; second: float

@formula
def helper(x, offset=5):
    return x * 6 + offset
"""
CALLER = """
import elsewhere
from elsewhere import TABLE, helper
from fdmc_agents.solvers.compiled import kernel

@kernel
def total(pair):
    return helper(pair.first) + TABLE[1000] + elsewhere.SCALE + DEFINED_LATER

DEFINED_LATER = 7
"""


@pytest.fixture
def total_and_hits(tmp_path, monkeypatch):
    """Imports both modules anew, as another run of a program would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "caller.py").write_text(CALLER)

    def call(elsewhere):
        (tmp_path / "elsewhere.py").write_text(elsewhere)
        importlib.invalidate_caches()
        try:
            caller = importlib.import_module("caller")
            total = caller.total(caller.elsewhere.Pair(1.0, 10.0))
            return total, sum(caller.total.stats.cache_hits.values())
        finally:
            del sys.modules["caller"], sys.modules["elsewhere"]

    return call


@pytest.mark.parametrize("can_write_users_cache", [True, False])
def test_an_edit_to_what_a_kernel_reads_compiles_it_again_and_no_other_edit_does(
    total_and_hits, tmp_path, can_write_users_cache
):
    if not can_write_users_cache:
        (tmp_path / "cache").touch()
    assert [total_and_hits(ELSEWHERE) for _ in range(2)] == [(24, 0), (24, 1)]
    edits = [
        ("[1000] = 4", "[1000] = 40", (60, 0)),
        ("), 2, 3", "), 20, 3", (42, 0)),
        ("x * 6", "x * 60", (78, 0)),
        ("offset=5", "offset=50", (69, 0)),
        ("first: float; second", "second: float; first", (78, 0)),
        ("), 2, 3", "), 2, 30", (24, 1)),
    ]
    for old, new, expected in edits:
        assert total_and_hits(ELSEWHERE.replace(old, new)) == expected, new


def test_a_read_only_install_is_cached_for_the_user(total_and_hits, tmp_path):
    (tmp_path / "__pycache__").touch()  # as good as read-only, even for root
    assert [total_and_hits(ELSEWHERE) for _ in range(2)] == [(24, 0), (24, 1)]
    assert list((tmp_path / "cache" / "fdmc-gym").rglob("*.nbi"))


def test_kernels_run_where_no_cache_can_be_written(total_and_hits, tmp_path):
    (tmp_path / "__pycache__").touch(), (tmp_path / "cache").touch()
    assert [total_and_hits(ELSEWHERE) for _ in range(2)] == [(24, 0), (24, 0)]


@pytest.mark.parametrize(("files", "share_left"), [("*.nbi", 0), ("*.nbc", 0.5)])
def test_a_damaged_cache_is_compiled_again_and_mended(total_and_hits, tmp_path, files, share_left):
    total_and_hits(ELSEWHERE)
    (path,) = (tmp_path / "cache").rglob(files)
    path.write_bytes(path.read_bytes()[: int(share_left * path.stat().st_size)])
    assert [total_and_hits(ELSEWHERE) for _ in range(2)] == [(24, 0), (24, 1)]


def test_kernels_run_if_numbas_cache_changes_its_methods(total_and_hits, monkeypatch):
    for method in "load_overload", "save_overload", "flush":
        monkeypatch.setattr(f"numba.core.caching.FunctionCache.{method}", None)
    assert [total_and_hits(ELSEWHERE) for _ in range(2)] == [(24, 0), (24, 0)]


def test_kernels_run_without_numbas_cache_and_private_option():
    program = "from fdmc_agents.solvers.compiled import formula, kernel\n"
    program += "print(kernel(lambda: formula(lambda x: 2 * x)(2.0))())"
    assert run([sys.executable, "-c", program], NUMBA_DISABLE_JIT="1").stdout == "4.0\n"


def test_every_kernel_has_a_digest_that_holds_no_address():
    """An address in a digest would change in every process, and nothing would ever be loaded."""
    our_cache = type(kernel(lambda: None)._cache)
    found = pkgutil.walk_packages(fdmc_agents.solvers.__path__, "fdmc_agents.solvers.")
    members = [
        member for each in found for member in vars(importlib.import_module(each.name)).values()
    ]
    kernels = [each for each in members if isinstance(getattr(each, "_cache", None), our_cache)]
    assert len(kernels) > 20
    for each in kernels:
        assert " at 0x" not in ascii(list(_describe(each, (), []))), each
