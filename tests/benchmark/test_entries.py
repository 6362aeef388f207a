"""An Entry scores what the environment inside its wrappers records."""


import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.utils import BaseParallelWrapper

import fdmc_gym
from fdmc_agents import Entry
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
