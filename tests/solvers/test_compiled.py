import sys

import pytest

from helpers import run

MODULE = """
from fdmc_agents.solvers.compiled import kernel

@kernel
def twice(x):
    return 2 * x

print(twice(2), sum(twice.stats.cache_hits.values()))
"""


def test_a_read_only_install_is_cached_for_the_user_and_runs_even_with_no_cache(tmp_path):
    (tmp_path / "module.py").write_text(MODULE)
    (tmp_path / "__pycache__").touch()  # as good as read-only, even for root

    def answer_and_hits(home):
        variables = {"HOME": str(home), "XDG_CACHE_HOME": str(home), "NUMBA_CACHE_DIR": ""}
        return run([sys.executable, "module.py"], cwd=tmp_path, **variables).stdout.split()

    assert [answer_and_hits(tmp_path / "home") for _ in range(2)] == [["4", "0"], ["4", "1"]]
    assert list((tmp_path / "home" / "fdmc-gym").rglob("*.nbi"))
    assert answer_and_hits(tmp_path / "__pycache__" / "nowhere") == ["4", "0"]


@pytest.mark.parametrize(("files", "share_left"), [("*.nbi", 0), ("*.nbc", 0.5)])
def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, files, share_left):
    (tmp_path / "module.py").write_text(MODULE)

    def answer_and_hits():
        return run([sys.executable, "module.py"], tmp_path, NUMBA_CACHE_DIR="cache").stdout.split()

    answer_and_hits()
    (path,) = (tmp_path / "cache").rglob(files)
    path.write_bytes(path.read_bytes()[: int(share_left * path.stat().st_size)])
    assert [answer_and_hits() for _ in range(2)] == [["4", "0"], ["4", "1"]]
