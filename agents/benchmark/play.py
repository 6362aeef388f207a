"""Playing one episode. Everything that is recorded comes from the environment or the clock."""

import time

import numpy as np

from fdmc_gym import FdmcEnv
from fdmc_gym.episodes import Episode

from ..objectives.episode_bound import bound_of_episode
from ..policies.rules import Policy, ask
from .scoring import Record, scoring_of


def play_policy(env: FdmcEnv, policy: Policy, split: str, episode: int) -> Record:
    """`score` is what the scenario ranks by. Rates are means over the episode, in bit/s/Hz."""
    scenario, n_slots = env.scenario, env.scenario.episode_slots
    observation, info = env.reset(options={"split": split, "episode": episode})
    state, episode_return, deciding_s, full_duplex = None, 0.0, 0.0, 0.0
    user_rate = np.zeros((*scenario.cell_axis, scenario.sizes.n_users))
    for slot in range(n_slots):
        episode_start, started = np.array([slot == 0]), time.perf_counter()
        action, state = ask(policy, observation, state, episode_start)
        deciding_s += time.perf_counter() - started
        observation, reward, _, _, info = env.step(action)
        episode_return += reward
        full_duplex += info["full_duplex_share"]
        user_rate += np.concatenate([info["downlink_rate"], info["uplink_rate"]], axis=-1)
    scoring = scoring_of(scenario.describe())
    return scoring.record(scoring.score(episode_return), user_rate / n_slots, info) | {
        "full_duplex_share": float(np.mean(full_duplex)) / n_slots,
        "decision_s": deciding_s / n_slots,
    }


def play_bound(env: FdmcEnv, split: str, episode: int) -> Record:
    """A score that no policy exceeds on that episode of an evaluation split."""
    bound = bound_of_episode(env.scenario, Episode(split, 0, episode))
    return {"score": scoring_of(env.scenario.describe()).score(float(bound))}
