"""Where we write: home folders, disks without locks, and what killed writers leave."""

import errno
import importlib
import os
import sys

import pytest

from fdmc_agents import episode_results, write_dataset
from fdmc_agents.cli import main
from fdmc_agents.runtime.folders import claimed_folder
from fdmc_gym import record_trace
from fdmc_gym.files.atomic import atomic_write
from helpers import BRIEF_CELL, board, make, run

KILLED_WRITER = """
import os, pathlib, sys
from fdmc_gym.files.atomic import atomic_write
writers = [atomic_write(pathlib.Path(folder, "file")) for folder in sys.argv[1:]]
streams = [writer.__enter__() for writer in writers]
os._exit(0)
"""
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs flock and signals")


@pytest.mark.parametrize("start", ["~/", "~not a user "])
def test_a_tilde_is_read_as_a_shell_would(start, tmp_path, monkeypatch):
    home, here = tmp_path / "home", tmp_path / "here"
    here.mkdir()
    monkeypatch.chdir(here)
    importlib.import_module("matplotlib.font_manager")  # before its cache's home moves
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    record_trace(make(**BRIEF_CELL), f"{start}trace.npz", episodes=3)
    keywords = {"trace": f"{start}trace.npz", "episode_slots": 3}
    write_dataset(f"{start}a=b.mat", keywords=keywords, split="test", episodes=3)
    board([f"mine={start}a=b.mat"], keywords=keywords, out=f"{start}results", bound=False)
    assert main(["report", f"{start}results", f"--out={start}again"]) == 0
    assert "mine" in {row["policy"] for row in episode_results(f"{start}results")}
    assert len(list((home if start == "~/" else here).glob("[!.]*"))) == 4
    assert not list((here if start == "~/" else home).glob("[!.]*"))


@posix_only
def test_a_killed_writers_leftovers_go_and_a_live_ones_stay(tmp_path):
    folders = tmp_path / "data", tmp_path / "results", tmp_path / "results/episodes/abc"
    for folder in folders:
        folder.mkdir(parents=True)
    assert run([sys.executable, "-c", KILLED_WRITER, *folders]).returncode == 0
    assert len(list(tmp_path.rglob("*.partial"))) == 3
    from_afar, old, users = (folders[0] / f".{stem}.partial" for stem in ("a" * 32, "b" * 32, "x"))
    for path in (from_afar, old, users):
        path.touch()
    os.utime(old, (0, 0)), os.utime(users, (0, 0))

    with atomic_write(folders[0] / "live"), claimed_folder(folders[1]):
        record_trace(make(**BRIEF_CELL), folders[0] / "trace.npz")
    assert set(tmp_path.rglob("*.partial")) == {from_afar, users}


@posix_only
@pytest.mark.filterwarnings("ignore:.*(cannot be locked|flock)")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_disk_without_locks_is_used_all_the_same(code, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", unsupported)
    for name in ("first", "second"):
        with claimed_folder(tmp_path):
            (tmp_path / name).touch()
    assert (tmp_path / "second").exists()


def test_a_folder_that_denies_writing_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def denied(*_):
        tries.append(1)
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr("pathlib.Path.touch", denied)
    with pytest.raises(OSError, match=r"Cannot write .*slots\.npz: Permission denied"):
        write_dataset(tmp_path / "slots.npz")
    assert len(tries) == 1


@posix_only
@pytest.mark.filterwarnings("ignore:.*flock")
def test_a_lock_that_a_job_on_another_node_left_is_named_and_may_be_deleted(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "no flock")

    monkeypatch.setattr("fcntl.flock", unsupported)
    lock = tmp_path / ".lock"
    lock.write_text("12345\nanother-node\n")
    with pytest.raises(OSError, match="killed") as refusal, claimed_folder(tmp_path):
        pass
    assert str(refusal.value).endswith(f"it is safe to delete {lock}")
    lock.unlink()
    with claimed_folder(tmp_path):
        pass
