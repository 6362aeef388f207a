"""The command as a real process: in parallel, on a cluster, killed and interrupted."""

import contextlib
import csv
import json
import os
import signal
import socket
import subprocess
import sys

import pytest

from fdmc_agents.policies.shipped import WEIGHTS
from fdmc_agents.runtime.folders import claimed_folder
from fdmc_agents.runtime.libraries import has_extra
from fdmc_agents.runtime.users_modules import import_as_on_disk
from fdmc_gym import record_trace
from fdmc_gym.objectives import OBJECTIVES
from helpers import BRIEF_CELL, FDMC, board, make, run, wait_for

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
COMMAND = [*FDMC, "leaderboard", "--env", "FDMC-Small-v0", "--set", "episode_slots=2"]
SLOW_AND_RANDOM = "time.sleep(0.04) or np.random.uniform(-1, 1)"
ENTRY = """
from fdmc_agents import Entry
from gymnasium.wrappers import TransformAction
entry = Entry("random", wrap=lambda env: TransformAction(env, lambda action: -action, None))
"""
OBJECTIVE = """
from dataclasses import dataclass
from fdmc_gym.objectives import OBJECTIVES, Objective

@dataclass(frozen=True)
class Capped(Objective):
    name = "capped"

    def utility(self, rate):
        return np.minimum(rate, 1.5)

OBJECTIVES["capped"] = Capped
"""


def n_stored(out):
    return len(list(out.glob("episodes/*/*.json")))


def scores(out):
    with (out / "leaderboard.csv").open() as stream:
        return [row | {"decision_ms": None} for row in csv.DictReader(stream)]


@pytest.fixture
def start():
    started = []

    def start(command, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
        # Tests that run in the background would pass on their deafness to Ctrl-C.
        options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        started.append(subprocess.Popen(list(map(str, command)), start_new_session=True, **options))
        return started[-1]

    yield start
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.mark.slow
def test_a_run_that_is_interrupted_and_killed_ends_as_one_job_does(tmp_path, write_policy, start):
    policy = write_policy(SLOW_AND_RANDOM, "import time")
    (tmp_path / "agents").mkdir()  # a user's own, which must hide nothing
    (tmp_path / "agents" / "__init__.py").write_text("raise RuntimeError")
    command = [*COMMAND, "--policies", policy, "random", "--episodes", 60]
    out = tmp_path / "results"

    process = start([*command, "--jobs", 2], stderr=subprocess.PIPE, text=True)
    wait_for(lambda: n_stored(out) >= 4)
    os.killpg(process.pid, signal.SIGINT)
    errors = process.communicate()[1]
    assert process.returncode == 130 and "Stopped" in errors and "Traceback" not in errors

    process, count = start(command), n_stored(out)
    wait_for(lambda: n_stored(out) > count)
    process.kill()
    process.wait()
    assert f"{n_stored(out)} already stored" in run([*command, "--jobs", 2]).stderr
    assert run([*command, "--out", "alone"]).returncode == 0
    assert scores(out) == scores(tmp_path / "alone")


@pytest.mark.slow
@pytest.mark.skipif(not has_extra("cluster"), reason="needs the cluster extra")
def test_a_cluster_that_loses_a_worker_scores_as_one_job_does(
    tmp_path, write_policy, start, monkeypatch
):
    record_trace(make("FDMC-Small-v0"), "trace.npz", episodes=2)
    user_files = [tmp_path / "trace.npz"]
    entry = write_policy(0, ENTRY, "entries").replace("Constant", "entry")
    policies = [write_policy(SLOW_AND_RANDOM, "import time"), "random", entry]
    user_files += tmp_path.glob("*.py")
    if has_extra("rl"):
        user_files.append(tmp_path / "agent.safetensors")
        user_files[-1].write_bytes((WEIGHTS / "ppo.safetensors").read_bytes())
        policies.append(user_files[-1].name)
    command = [*COMMAND, "trace=trace.npz", "--policies", *policies, "--episodes", 50]
    assert run([*command, "--out", "alone"]).returncode == 0

    dask, elsewhere = [sys.executable, "-m", "dask"], tmp_path / "elsewhere"
    elsewhere.mkdir()
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    start([*dask, "scheduler", *local, "--port", 0, "--scheduler-file", "at.json"], cwd=elsewhere)
    wait_for(
        lambda: (elsewhere / "at.json").exists() and "}" in (elsewhere / "at.json").read_text()
    )
    address = json.loads((elsewhere / "at.json").read_text())["address"]

    client = start([*command, "--scheduler", address])
    wait_for((tmp_path / "results").exists)
    for path in user_files:  # from here on, the workers can only get them from the client
        path.unlink()
    workers = [
        start([*dask, "worker", address, *local, "--no-nanny", "--nthreads", 1], cwd=elsewhere)
        for _ in range(2)
    ]
    wait_for(lambda: n_stored(tmp_path / "results") >= 20)
    workers[0].kill()
    assert n_stored(tmp_path / "results") < n_stored(tmp_path / "alone")
    assert client.wait(timeout=180) == 0
    assert scores(tmp_path / "results") == scores(tmp_path / "alone")

    # The worker that is left has never seen this objective.
    monkeypatch.setitem(OBJECTIVES, "capped", None)  # so that it is removed afterwards
    import_as_on_disk(write_policy(0, OBJECTIVE, "objective").partition(":")[0])
    keywords = BRIEF_CELL | {"objective": "capped"}
    here, there = (board("greedy", keywords=keywords, scheduler=at) for at in (None, address))
    assert not there.failures
    assert there.rows[0]["percent_of_bound"] == here.rows[0]["percent_of_bound"]


@pytest.mark.skipif(not has_extra("cluster"), reason="needs the cluster extra")
@pytest.mark.parametrize("scheme", ["tcp", "nonsense"])
def test_an_address_with_no_scheduler_gets_a_short_message(tmp_path, scheme):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"{scheme}://127.0.0.1:{deaf.getsockname()[1]}"
        result = run([*COMMAND, "--policies", "sca", "--scheduler", address], cwd=tmp_path)
    assert result.returncode == 2
    assert "No Dask scheduler" in result.stderr and "Traceback" not in result.stderr


def test_a_second_run_on_a_folder_is_turned_away(tmp_path):
    with claimed_folder(tmp_path):
        result = run([*COMMAND, "--policies", "sca", "--out", tmp_path])
    assert result.returncode == 2 and result.stderr.startswith("error: Another run is using")
