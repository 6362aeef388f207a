"""Users' factories, live objects and fading models score the same wherever they are played."""

import importlib
import json
import os
import sys
import sysconfig
import threading
from dataclasses import dataclass
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

from fdmc_agents import Entry, make_policy, solve
from fdmc_agents.runtime.snapshots import Snapshot
from fdmc_agents.runtime.users_modules import is_users_file
from fdmc_gym import Allocation
from fdmc_gym.channel.fading import FADING_MODELS
from fdmc_gym.objectives import OBJECTIVES, Objective
from helpers import BRIEF_CELL, NETWORK, board, make, run

pytestmark = pytest.mark.usefixtures("no_plots")
IN_MAIN = """
import numpy as np
from fdmc_agents import leaderboard
from dataclasses import dataclass
from fdmc_gym.channel.fading import FADING_MODELS
from fdmc_gym.keywords import real_field
from fdmc_gym.objectives import OBJECTIVES, Objective

CALLS = []

@dataclass(frozen=True)
class Capped(Objective):
    most_bps_hz: float = real_field(1.0, 0, 100)
    name = "capped"

    def utility(self, rate):
        return np.minimum(rate, self.most_bps_hz)

class Gamma:
    def __init__(self, scenario, streams):
        self.shape = (scenario.n_subcarriers, scenario.sizes.n_links)

    def power(self, slots, streams):
        draws = [rng.gamma(2, 1 / 2, (len(slots), *self.shape)) for rng in streams]
        return np.array(draws, dtype=np.float32)

class Counting:
    def __init__(self, env):
        self.shape = env.action_space.shape

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        CALLS.append(np.random.uniform(-1, 1, self.shape))
        return np.mean(CALLS, axis=0), None

FADING_MODELS["gamma"], OBJECTIVES["capped"] = Gamma, Capped
policies = {"named": "__main__:Counting", "given": Counting, "solver": "greedy"}
keywords = {"fading": "gamma", "objective": "capped", "most_bps_hz": 1.5, "episode_slots": 2}
for jobs in (1, 2):
    board = leaderboard("FDMC-Small-v0", policies, episodes=4, keywords=keywords, jobs=jobs)
    assert not board.failures and not CALLS and OBJECTIVES["capped"] is Capped, board
    print([(row["score"], float(row["percent_of_bound"])) for row in board.rows])
"""


class Level:
    def __init__(self, level):
        self.level = level

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.full(28, self.level), None


def score(policies, **options):
    return board(policies, **options).rows[0]["score"]


def test_code_in_main_scores_the_same_with_two_jobs(tmp_path):
    result = run([sys.executable, "-c", IN_MAIN], cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    one, two = result.stdout.splitlines()
    assert one == two


def test_a_module_edited_after_its_import_is_imported_again(write_policy):
    make_policy(write_policy(0), make(**BRIEF_CELL))
    assert board(write_policy(-1.0)).rows[0]["score"] == 0


def test_a_module_that_was_not_edited_keeps_what_the_user_set_in_it(write_policy, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    name = write_policy("LEVEL", "LEVEL = 0")
    sys.path.append(os.getcwd())
    importlib.import_module(name.partition(":")[0]).LEVEL = -1
    assert score(name) == 0


def test_a_modules_functions_see_what_is_set_on_the_module(write_policy):
    helper = write_policy(0, "LEVEL = 0\ndef level():\n    return LEVEL", "helper").split(":")[0]
    name = write_policy(f"setattr({helper}, 'LEVEL', -1) or {helper}.level()", f"import {helper}")
    assert score(name) == 0


def test_after_chdir_a_name_means_that_folders_module(write_policy, tmp_path):
    for folder, level in (("a", -1), ("b", 0)):
        helper = write_policy(0, f"LEVEL = {level}", stem="helper").split(":")[0]
        name = write_policy("LEVEL", f"from {helper} import LEVEL")
        Path(folder).mkdir()
        for path in tmp_path.glob("*.py"):
            os.utime(path.rename(tmp_path / folder / path.name), (0, 0))
    scores = []
    for folder in "aba":
        os.chdir(tmp_path / folder)
        scores.append(score(name, out=tmp_path / "results"))
    assert scores == [0, score({"same": Level(0)}), 0]


def test_an_edited_fading_model_is_played_again(tmp_path, monkeypatch):
    def scored(power, out):
        class Flat:
            def __init__(self, scenario, streams):
                self.shape = (scenario.n_subcarriers, scenario.sizes.n_links)

            def power(self, slots, streams):
                return np.full((len(streams), len(slots), *self.shape), power, np.float32)

        monkeypatch.setitem(FADING_MODELS, "flat", Flat)
        return score("greedy", out=out, keywords=BRIEF_CELL | {"fading": "flat"})

    assert scored(0.5, tmp_path) < scored(1.0, tmp_path) == scored(1.0, None)


def test_a_live_object_that_changed_is_played_again(tmp_path):
    policy = Level(0)
    assert score({"mine": policy}, out=tmp_path) > 0
    policy.level = -1
    assert score({"mine": policy}, out=tmp_path) == 0


def test_what_cannot_reach_a_worker_plays_here(write_policy):
    locked, expected = Level(0), score({"plain": Level(0)})
    locked.lock = threading.Lock()
    sys.modules["made_in_memory"] = type(sys)("made_in_memory")
    try:
        lazy = write_policy("__import__('made_in_memory') and 0")
        result = board({"locked": locked, "lazy": lazy}, jobs=2)
    finally:
        del sys.modules["made_in_memory"]
    assert [row["score"] for row in result.rows] == [expected, expected]
    assert "locked cannot be pickled" in str(result)


@pytest.mark.parametrize(
    ("policies", "message"),
    [
        ([Level(0)], "in a dict"),
        (Level(0), "For a model"),
        ({"mine": 3}, "object with predict"),
        ({3: "sca"}, "labels"),
        ({"mine": []}, "empty"),
        ({}, "empty"),
    ],
)
def test_a_mistaken_collection_says_what_to_give(policies, message):
    with pytest.raises((TypeError, ValueError), match=message):
        board(policies)


def test_an_edit_to_an_objective_that_no_replay_would_show_starts_afresh(tmp_path, monkeypatch):
    def stored_series(most):
        @dataclass(frozen=True)
        class Capped(Objective):
            name = "capped"

            def utility(self, rate):
                return np.minimum(rate, most)

            def describe(self, n_users):
                return {}

        monkeypatch.setitem(OBJECTIVES, "capped", Capped)
        keywords = BRIEF_CELL | {"objective": "capped"}
        board("greedy", keywords=keywords, out=tmp_path, episodes=1, bound=False)
        return len(list(tmp_path.glob("episodes/*")))

    first = stored_series(1e30)
    assert (stored_series(1e30), stored_series(2e30)) == (first, 2 * first)


def silent(slot):
    return Allocation(*np.zeros((4, len(slot.downlink_gain))))


@pytest.mark.parametrize("function", [silent, solve, lambda _: Allocation(*np.zeros((4, 4)))])
@pytest.mark.parametrize("env_id", ["FDMC-v0", NETWORK])
def test_a_bare_solver_is_told_to_become_an_entry(function, env_id):
    entries = {"bare": function, "entry": Entry(solver=function)}
    failures = board(entries, env_id, episodes=1, bound=False).failures
    assert len(failures) == 1 and "Entry(solver=function)" in str(failures)


def test_a_factory_that_fails_keeps_its_own_error():
    failures = board({"mine": lambda env: env.no_such_name}, episodes=1, bound=False).failures
    assert "no_such_name" in str(failures) and "solver=" not in str(failures)


@pytest.mark.skipif(os.name != "posix", reason="makes a symbolic link")
def test_the_standard_library_behind_a_symbolic_link_is_not_the_users(tmp_path, monkeypatch):
    (link := tmp_path / "lib").symlink_to(sysconfig.get_path("stdlib"))
    assert not is_users_file(str(link / "json" / "decoder.py"), "json.decoder")
    monkeypatch.setattr(sysconfig, "get_path", lambda _: str(link))
    assert not is_users_file(json.__file__, "json_not_seen_before")
    assert is_users_file(str(tmp_path / "mine.py"), "mine")


def test_an_edit_is_seen_in_a_module_without_cached_as_python_3_15_makes(write_policy, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    make_policy(name := write_policy(0.01), make(**BRIEF_CELL))
    vars(sys.modules[name.partition(":")[0]]).pop("__cached__", None)
    assert score(write_policy(-1.0)) == 0


def test_a_cloudpickle_with_other_private_parts_never_overwrites_a_class(monkeypatch):
    class Counter:
        count = 0

    assert Snapshot(Counter).copy() is not Counter
    monkeypatch.setattr(cloudpickle.cloudpickle, "_get_or_create_tracker_id", id)
    snapshot = Snapshot(Counter)
    Counter.count = 1
    assert "cannot copy a class" in snapshot.obstacle and snapshot.digest is None
    assert snapshot.copy().count == 1
