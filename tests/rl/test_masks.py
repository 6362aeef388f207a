"""A policy that takes action masks earns on the leaderboard what it earns in its own loop."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import RecordEpisodeStatistics
from pettingzoo.utils import BaseParallelWrapper
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3 import A2C

from fdmc_agents import Entry
from fdmc_gym import PerSubcarrier
from helpers import BRIEF_CELL, NETWORK, board

pytestmark = pytest.mark.filterwarnings("error:.*without action masks")


class OneAllowed(gym.Wrapper):
    """Each step allows another action, so a stale mask would change the score too."""

    steps = 0

    def step(self, action):
        self.steps += 1
        return super().step(action)

    def action_masks(self):
        return np.arange(self.action_space.n) == (5 * self.steps + 3) % self.action_space.n


def wrap(env):
    return gym.Wrapper(OneAllowed(PerSubcarrier(RecordEpisodeStatistics(env))))


def new_env():
    return wrap(gym.make("FDMC-v0", **BRIEF_CELL))


def own_score(act):
    env, truncated = new_env(), False
    observation, _ = env.reset(options={"split": "test", "episode": 0})
    while not truncated:
        observation, _, _, truncated, _ = env.step(act(observation, env))
    return env.get_wrapper_attr("return_queue")[0] / BRIEF_CELL["episode_slots"]


def scores(policies):
    entries = {label: Entry(policy, wrap=wrap) for label, policy in policies.items()}
    return {row["policy"]: row["score"] for row in board(entries, episodes=1, bound=False).rows}


def test_a_maskable_model_gets_its_masks_however_it_is_given(tmp_path):
    model = MaskablePPO("MlpPolicy", new_env(), n_steps=8, batch_size=8, seed=0).learn(8)
    model.save(tmp_path / "model.zip")
    masked = own_score(lambda seen, env: model.predict(seen, action_masks=get_action_masks(env))[0])
    unmasked = own_score(lambda seen, _: model.predict(seen, deterministic=True)[0])
    assert masked != pytest.approx(unmasked, rel=0.01)
    given = {"live": model, "zip": tmp_path / "model.zip", "factory": lambda env: model.policy}
    assert scores(given) == pytest.approx(dict.fromkeys(given, masked), rel=1e-5)

    with pytest.warns(UserWarning, match="without action masks"):
        (row,) = board({"bare": Entry(model, wrap=PerSubcarrier)}, episodes=1, bound=False).rows
    assert row["score"] == pytest.approx(unmasked, rel=1e-5)


def test_a_model_that_takes_no_masks_is_given_none():
    model = A2C("MlpPolicy", new_env(), seed=0).learn(5)
    expected = own_score(lambda seen, _: model.predict(seen, deterministic=True)[0])
    assert scores({"plain": model}) == pytest.approx({"plain": expected}, rel=1e-5)


class FirstAllowed:
    def __init__(self, action=None):
        self.action = action

    def predict(self, observation, action_masks=None, **_):
        return (np.argmax(action_masks) if self.action is None else self.action), None


@pytest.mark.parametrize("collect", [dict, lambda masks: list(masks.values())])
def test_each_cell_of_a_network_gets_its_own_mask(collect):
    class Masks(BaseParallelWrapper):
        def action_masks(self):
            one_hot = np.eye(self.action_space("cell_0").n, dtype=bool)
            return collect({agent: one_hot[1 + i] for i, agent in enumerate(self.possible_agents)})

    team = {f"cell_{cell}": FirstAllowed(1 + cell) for cell in range(7)}
    entries = {
        "masked": Entry(FirstAllowed(), wrap=lambda env: Masks(PerSubcarrier(env))),
        "fixed": Entry(team, wrap=PerSubcarrier),
    }
    one, other = board(entries, NETWORK, episodes=1, bound=False).rows
    assert one["score"] == other["score"] > 0
