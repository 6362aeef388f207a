"""An Entry scores what the environment inside its wrappers records."""

import contextlib
import time

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.utils import BaseParallelWrapper

import fdmc_gym
from fdmc_agents import Entry, solve
from fdmc_agents.comparison import report
from helpers import BRIEF_CELL, NETWORK, board, make

pytestmark = pytest.mark.usefixtures("no_plots")
CELLS = {"n_subcarriers": 2, "n_downlink": 2, "n_uplink": 2, "episode_slots": 2}
CELLS |= {"objective": "full-buffer"}
AGENTS = [f"cell_{cell}" for cell in range(7)]


class Echo:
    """Its action depends on all that it sees."""

    def __init__(self, env, phase=0.0):
        self.shape, self.phase = env.action_space.shape, phase

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        wave = np.sin(9 * np.resize(observation, self.shape) + np.sum(observation) + self.phase)
        return wave.astype(np.float32), None


class Negated(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=7, options={"split": "train", "episode": 99})

    def step(self, action):
        observation, _, *rest = self.env.step(-action)
        return observation, 1e6, *rest


class Halves(gym.Wrapper):
    """Two outer steps to a slot."""

    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Box(-1, 1, (env.action_space.shape[0] // 2,))

    def reset(self, **arguments):
        self.first, (self.seen, info) = None, self.env.reset(**arguments)
        return self.seen, info

    def step(self, action):
        if self.first is None:
            self.first = action
            return self.seen + 1, 0.0, False, False, {}
        self.seen, *rest = self.env.step(np.r_[self.first, action])
        self.first = None
        return self.seen, *rest


class Recorded(gym.Wrapper):
    def __init__(self, env, episode):
        super().__init__(env)
        self.episode, self.rewards = episode, []

    def reset(self, **ignored):
        return self.env.reset(options={"split": "test", "episode": self.episode})

    def step(self, action):
        result = self.env.step(action)
        self.rewards.append(result[1])
        return result


def earned(make_own, wrap, env_id="FDMC-v0", keywords=BRIEF_CELL, episodes=3):
    """In a loop of the user's own."""
    rewards = []
    for episode in range(episodes):
        env = wrap(inner := Recorded(gym.make(env_id, **keywords), episode))
        policy, (seen, _), is_over = make_own(env), env.reset(), False
        while not is_over:
            seen, _, _, is_over, _ = env.step(policy.predict(seen, deterministic=True)[0])
        rewards += inner.rewards
    return np.mean(rewards)


def row_of(given, *arguments, **options):
    return board({"mine": given}, *arguments, **{"bound": False} | options).rows[0]


def stacked(env):
    return gym.wrappers.FrameStackObservation(env, 2)


def skipping(env):
    return gym.wrappers.MaxAndSkipObservation(env, 2)


def tried_out(env):
    env.reset()
    env.step(np.zeros(env.action_space.shape, np.float32))
    return env


@pytest.mark.parametrize("wrap", [Negated, Halves, stacked, skipping])
def test_an_entry_scores_what_it_earns_in_its_own_stack(wrap):
    live, expected = Echo(wrap(make(**BRIEF_CELL))), earned(Echo, wrap)
    assert expected != pytest.approx(row_of(Echo)["score"])
    for policy in (Echo, live):
        assert row_of(Entry(policy, wrap=wrap))["score"] == pytest.approx(expected)


@pytest.mark.parametrize("wrap", [tried_out, gym.wrappers.Autoreset, gym.wrappers.NormalizeReward])
def test_wrappers_that_leave_the_episode_be_change_no_figure(wrap):
    plain, own = row_of("greedy"), row_of(Entry("greedy", wrap=wrap))
    assert own | {"decision_ms": 0} == plain | {"decision_ms": 0}


class NegatedCells(BaseParallelWrapper):
    def step(self, actions):
        return self.env.step({agent: -action for agent, action in actions.items()})


def team_of(phases):
    cell = type("Cell", (), {"action_space": fdmc_gym.parallel_env(**CELLS).action_space("cell_0")})
    return {agent: Echo(cell, phase) for agent, phase in zip(AGENTS, phases, strict=True)}


def earned_by_team(team, wrap=lambda env: env):
    env, rewards = wrap(fdmc_gym.parallel_env(**CELLS)), []
    for episode in range(3):
        seen, _ = env.reset(options={"split": "test", "episode": episode})
        while env.agents:
            seen, reward, *_ = env.step({a: team[a].predict(seen[a])[0] for a in env.agents})
            rewards.append(reward["cell_0"])
    return rewards


def test_a_network_is_wrapped_as_pettingzoo_and_each_cell_may_have_its_own_policy():
    team, alike = team_of(range(7)), team_of([0] * 7)
    policies = {
        "team": dict(reversed(team.items())),
        "wrapped team": Entry(team, wrap=NegatedCells),
        "shared": Entry(Echo, wrap=NegatedCells),
    }
    rows = board(policies, NETWORK, CELLS, bound=False).rows
    assert {row["policy"]: row["score"] for row in rows} == pytest.approx(
        {
            "team": np.mean(earned_by_team(team)),
            "wrapped team": np.mean(earned_by_team(team, NegatedCells)),
            "shared": np.mean(earned_by_team(alike, NegatedCells)),
        }
    )
    assert len({row["score"] for row in rows}) == 3


def test_a_list_with_one_for_each_cell_is_doubted_and_a_dict_must_be_whole():
    team = team_of(range(7))
    with pytest.warns(UserWarning, match="7 training seeds.*cell_0"):
        assert row_of(list(team.values()), NETWORK, CELLS, episodes=1)["training_seeds"] == 7
    with pytest.raises(ValueError, match="cell_6, cell_7"):
        row_of({key.replace("6", "7"): own for key, own in team.items()}, NETWORK, CELLS)
    with pytest.raises(ValueError, match="each cell of a network"):
        row_of(team)


class Restarting(gym.Wrapper):
    def step(self, action):
        result = self.env.step(action)
        with contextlib.suppress(RuntimeError):
            self.env.reset()
        return result


class Stuck(gym.Wrapper):
    def step(self, action):
        return np.zeros(3), 0.0, False, False, {}


@pytest.mark.parametrize(
    ("wrap", "reason"),
    [
        (lambda env: gym.wrappers.TimeLimit(env, 2), "ended the episode after 2 of its 3"),
        (lambda env: gym.make("FDMC-v0", **BRIEF_CELL), "ended the episode after 0"),
        (Restarting, "reset the episode after 1"),
        (Stuck, "without moving"),
    ],
)
def test_an_episode_that_is_not_played_whole_fails_the_row(wrap, reason):
    row = row_of(Entry(Echo, wrap=wrap))
    assert row["status"] == "failed" and reason in row["reason"]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (lambda: Entry(Echo, wrap=gym.wrappers.NormalizeObservation), "update_running_mean = F"),
        (lambda: Entry(Echo, wrap=lambda e: gym.vector.SyncVectorEnv([lambda: e])), "vector"),
        (lambda: Entry(Echo, wrap=lambda env: None), "returned NoneType"),
        (lambda: Entry(Echo, wrap=Negated(make())), "lambda env"),
        (lambda: Entry(Entry(Echo, wrap=Negated), wrap=Negated), "one wrap"),
        (lambda: Entry(Echo, solver=solve), "either"),
        (lambda: Entry(solver=solve, wrap=Negated), "no wrappers"),
        (lambda: Entry(solver="sca"), "function from a Slot"),
    ],
)
def test_a_mistaken_entry_is_refused_with_the_fix(entry, message):
    with pytest.raises((TypeError, ValueError), match=message):
        row_of(entry())


def test_frozen_statistics_are_used():
    trained = tried_out(gym.wrappers.NormalizeObservation(make(**BRIEF_CELL)))

    def frozen(env):
        env = gym.wrappers.NormalizeObservation(env)
        env.obs_rms, env.update_running_mean = trained.obs_rms, False
        return env

    assert row_of(Entry(Echo, wrap=frozen))["score"] == pytest.approx(earned(Echo, frozen))


def test_a_decision_is_a_whole_slot_with_its_wrappers():
    class Slow(Halves):
        def step(self, action):
            time.sleep(0.01)
            return super().step(action)

    assert row_of(Entry(Echo, wrap=Slow))["decision_ms"] >= 20


@pytest.mark.parametrize("wrap", [None, gym.Wrapper])
def test_the_time_that_numba_compiles_is_no_part_of_a_decision(wrap):
    class Compiling(Echo):
        def predict(self, *arguments, **keywords):
            from numba.core.compiler_lock import global_compiler_lock

            with global_compiler_lock:
                time.sleep(0.2)
            return super().predict(*arguments, **keywords)

    assert row_of(Entry(Compiling, wrap=wrap))["decision_ms"] < 200


STALE = BRIEF_CELL | {"speed_kmh": 30, "report_delay_slots": 2}


def greedy(slot):
    return solve(slot, "greedy")


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [("FDMC-v0", STALE), (NETWORK, CELLS), ("FDMC-v0", BRIEF_CELL | {"link": "coded"})],
)
def test_a_solver_sees_what_a_built_in_policy_sees(env_id, keywords):
    policies = {"mine": Entry(solver=greedy), "ours": "greedy"}
    one, other = board(policies, env_id, keywords, bound=False).rows
    assert one["score"] == other["score"] and not one["sees_network"]


def peeking(env):
    env.unwrapped.reset()
    env.unwrapped.slot  # noqa: B018
    return gym.wrappers.TransformObservation(env, lambda seen: env.unwrapped.slot and seen, None)


class PeekingCells(BaseParallelWrapper):
    def step(self, actions):
        return self.env.step(self.env.unwrapped.slot and actions)


def test_a_row_that_read_more_than_it_observes_is_marked(tmp_path):
    assert not row_of(Entry(Echo, wrap=peeking))["sees_network"]
    assert not row_of(Entry(Echo, wrap=Negated), keywords=STALE)["sees_network"]
    assert row_of(Entry(Echo, wrap=PeekingCells), NETWORK, CELLS)["sees_network"]
    row = row_of(Entry(Echo, wrap=peeking), keywords=STALE, out=tmp_path)
    assert row["sees_network"] and "unwrapped.slot" in row["notes"]
    assert "mine *" in str(report([tmp_path], tmp_path, False))


class Planner:
    def __init__(self, env):
        self.attach(env).reset(seed=0)

    def attach(self, env):
        self.env = env
        return env

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.env.unwrapped.encode_action(greedy(self.env.unwrapped.slot)), None


def test_a_policy_that_reads_the_slot_of_its_own_env_is_told_so():
    planner = Planner(make(**BRIEF_CELL))
    for given in (planner, Planner):
        with pytest.warns(UserWarning, match=r"Entry\(solver="):
            assert "Entry(solver=" in row_of(given)["notes"]
    row = row_of(Entry(planner, wrap=planner.attach))
    assert row["notes"] is None and row["score"] == pytest.approx(row_of("greedy")["score"], 1e-4)


def test_a_policys_notes_are_shown_with_its_row():
    policy = Echo(make(**BRIEF_CELL))
    policy.notes = ["It never learned."]
    result = board({"mine": policy}, bound=False)
    assert result.rows[0]["notes"] == "It never learned." and "It never learned." in str(result)


class OneAgent(BaseParallelWrapper):
    possible_agents = ("all",)
    agents = property(lambda self: ["all"] * bool(self.env.agents))

    def observation_space(self, agent):
        return self.env.state_space

    def action_space(self, agent):
        return gym.spaces.Box(-1, 1, (7, *self.env.action_space("cell_0").shape))

    def reset(self, seed=None, options=None):
        self.env.reset(seed, options)
        return {"all": self.env.state()}, {}

    def step(self, actions):
        self.env.step(dict(zip(AGENTS, actions["all"], strict=True)))
        return {"all": self.env.state()}, {}, {}, {}, {}


def test_a_wrapper_that_joins_the_cells_is_scored_and_marked():
    row = row_of(Entry(Echo, wrap=OneAgent), NETWORK, CELLS)
    assert row["score"] == pytest.approx(earned(Echo, lambda env: env, NETWORK, CELLS))
    assert row["sees_network"] and "fewer agents" in row["notes"]
    with pytest.raises(ValueError, match="changes the agents"):
        row_of(Entry(team_of(range(7)), wrap=OneAgent), NETWORK, CELLS)


def test_a_wrappers_random_draws_repeat_between_runs_and_differ_between_episodes(tmp_path):
    def logging(env):
        def log(action):
            with (tmp_path / "draws").open("a") as stream:
                print(env.np_random.random(), env.action_space.sample()[0], file=stream)
            return action

        return gym.wrappers.TransformAction(env, log, None)

    for _ in range(2):
        row_of(Entry([Echo], wrap=logging))
    draws = (tmp_path / "draws").read_text().split()
    assert draws[:18] == draws[18:] and len(set(draws)) == 18
