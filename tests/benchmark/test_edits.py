"""Users' entries, objectives and ids travel, and an edit never finds an old score."""

import functools
import re
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from fdmc_agents import Entry, episode_results, solve
from fdmc_agents.cli import main
from fdmc_agents.runtime.code_digest import code_digest
from fdmc_gym import Utility
from helpers import BRIEF_CELL, board, make, run

pytestmark = pytest.mark.usefixtures("no_plots")
MINE = """
import functools
import gymnasium as gym
import numpy as np
from fdmc_agents import Entry, solve
from fdmc_gym import Utility

NAMES = {"greedy", "decoupled", "downlink-only"}

@functools.cache
def scale():
    return 0.9

class Quieter(gym.ActionWrapper):
    def action(self, action):
        return scale() * action

def placed(rng):
    return rng.uniform(50, 300, (2, 2))

def loss_db(distance_m):
    return 40 + 35 * scale() * np.log10(distance_m)

wrapped = Entry("greedy", wrap=Quieter)
solver = Entry(solver=lambda slot: solve(slot, min(NAMES)))
utility = Utility(lambda rate: np.log1p(scale() * rate))
least = lambda info: scale() * info["downlink_rate"].min()
cell = {"n_subcarriers": 2, "n_downlink": 1, "n_uplink": 1, "episode_slots": 2}
gym.register("Mine-v0", "fdmc_gym.env:FdmcEnv", kwargs=cell)
"""


@pytest.fixture
def mine(write_policy):
    name = write_policy(0).partition(":")[0]
    Path(f"{name}.py").write_text(MINE)
    yield name
    gym.registry.pop("Mine-v0", None)


def test_entries_at_the_command_line_resume_until_their_code_is_edited(mine, capsys):
    def played(source):
        Path(f"{mine}.py").write_text(source)
        policies = ["--policies", f"{mine}:wrapped", f"{mine}:solver"]
        options = ["--episodes", "1", "--no-bound", "--set", f"objective={mine}:utility"]
        assert main(["leaderboard", "--env", f"{mine}:Mine-v0", *policies, *options]) == 0
        return int(re.search(r"(\d+) episodes? to play", capsys.readouterr().err)[1])

    assert played(MINE) == 4  # with sca and the reference
    assert played("# A comment moves every line.\n" + MINE) == 0
    assert played(MINE.replace('"greedy", "dec', '"sca", "dec')) == 1
    assert played(MINE.replace("return 0.9", "return 0.8")) == 4


def test_a_digest_is_the_same_in_another_process(mine):
    code = (
        "from fdmc_agents.loading.factories import import_object as named\n"
        "from fdmc_agents.runtime.code_digest import code_digest\n"
        f"digest = code_digest([named('{mine}:wrapped'), named('{mine}:solver')])\n"
    )
    exec(code, here := {})
    elsewhere = run([sys.executable, "-c", code + "print(digest)"], PYTHONHASHSEED="1")
    assert elsewhere.stdout.strip() == here["digest"]


def test_users_code_scores_the_same_with_two_jobs(mine):
    def scores(jobs):
        policies = [f"{mine}:wrapped", f"{mine}:solver"]
        result = board(policies, f"{mine}:Mine-v0", keywords, jobs=jobs)
        assert not result.failures
        return [row["score"] for row in result.rows]

    board("greedy", f"{mine}:Mine-v0", {}, episodes=1)
    own = sys.modules[mine]
    keywords = {
        "objective": own.least,
        "user_positions_m": own.placed,
        "path_loss_db": own.loss_db,
    }
    assert scores(2) == scores(1)


@pytest.mark.parametrize(
    "own",
    [
        {"objective": Utility(lambda rate: np.log1p(rate), power_price=0.1)},
        {"objective": lambda info: info["uplink_rate"].sum() - info["bs_power_w"]},
        {"user_positions_m": lambda rng: rng.uniform(50, 300, (5, 2))},
        {"path_loss_db": lambda distance_m: 30 + 35 * np.log10(distance_m)},
        {"link": "coded"},
    ],
)
@pytest.mark.parametrize("mode", [None, "async"])
def test_vector_environments_play_them_as_single_ones_do(own, mode):
    options = {"vector_kwargs": {"context": "fork"}} if mode else {}
    envs = gym.make_vec("FDMC-v0", 2, mode, **options, **BRIEF_CELL, **own)
    env = make(**BRIEF_CELL, **own)
    envs.reset(seed=4), env.reset(seed=5)
    for _ in range(2):
        actions = envs.action_space.sample()
        rows, single = envs.step(actions), env.step(actions[1])
        assert np.array_equal(rows[0][1], single[0]) and rows[1][1] == pytest.approx(single[1])
    envs.close()


def stored_series(out, policy="greedy", **keywords):
    result = board({"mine": policy}, keywords=BRIEF_CELL | keywords, out=out, episodes=1)
    assert not result.failures
    return episode_results(result)[0]["series"], len(list(out.glob("episodes/*")))


class Capped(gym.ActionWrapper):
    def __init__(self, env, most):
        super().__init__(env)
        self.most = most

    def action(self, action):
        return np.minimum(action, self.most)


@pytest.mark.parametrize(
    "given",
    [
        lambda most: {"policy": Entry("greedy", wrap=lambda env: Capped(env, most))},
        lambda most: {"policy": Entry(solver=lambda slot: most and solve(slot, "greedy"))},
        lambda most: {"objective": Utility(lambda rate: np.minimum(rate, most))},
    ],
)
def test_an_edit_that_no_replay_would_show_starts_afresh(tmp_path, given):
    first = stored_series(tmp_path, **given(1e30))
    assert stored_series(tmp_path, **given(1e30)) == first
    series, count = stored_series(tmp_path, **given(2e30))
    assert series != first[0]
    assert count == first[1] + (1 if "policy" in given(1) else first[1])


@pytest.mark.parametrize(
    "own",
    [
        {"objective": lambda info: info["uplink_rate"].sum()},
        {"user_positions_m": lambda rng: rng.uniform(50, 300, (5, 2))},
        {"path_loss_db": lambda distance_m: 30 + 35 * np.log10(distance_m)},
    ],
)
def test_a_scenario_with_any_other_function_is_always_played_again(tmp_path, own):
    assert stored_series(tmp_path, **own)[1] * 2 == stored_series(tmp_path, **own)[1]


@pytest.mark.parametrize(
    "source",
    [
        "def f(): return {}",
        "def f(x={}): return x",
        "LIMIT = {}\ndef f(): return LIMIT",
        "LIMITS = np.full(3, {})\ndef f(): return [LIMITS for _ in 'a']",
        "def helper(): return {}\ndef f(): return helper()",
        "@functools.cache\ndef helper(n): return n and helper(n - {})\ndef f(): return helper(0)",
        "import numba\n@numba.njit\ndef helper(): return {}\ndef f(): return helper()",
        "def outer(x): return lambda: x\nf = outer({})",
        "f = functools.partial(max, {})",
        "class Base:\n  @property\n  def x(self): return {}\nclass A(Base): pass\nf = A()",
        "def f(x): return x in {{'a', 'b', {}}}",
    ],
)
def test_a_digest_shows_an_edit_to_anything_that_a_function_reaches(source):
    def digest(value):
        namespace = {"__name__": "__main__", "np": np, "functools": functools}
        exec(source.format(value), namespace)
        return code_digest(namespace["f"])

    assert None is not digest(1) == digest(1) != digest(2)


def test_a_module_of_the_users_that_a_function_imports_cannot_be_vouched_for(mine):
    sys.path.append(".")
    for module, is_known in ((mine, False), ("json", True), ("scipy.stats", True)):
        namespace = {}
        exec(f"def f():\n  import {module}", namespace)
        assert bool(code_digest(namespace["f"])) == is_known
