"""How good `central` is, what it owes to knowing the gains between cells, and how near the
policies of one cell come to it."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np

from fdmc_agents import make_policy, solve
from fdmc_agents.benchmark.play import play_policy
from fdmc_agents.benchmark.scoring import scoring_of
from fdmc_agents.benchmark.statistics import interval, mapped, mean_of, percent
from fdmc_agents.policies.network.central import cells_utilities, expected_gain
from fdmc_agents.solvers.network.central import maximise_rewards
from fdmc_gym import throughput

RESTARTS = 40
POLICIES = (
    *("central-late", "sca-priced", "sca-backoff"),
    *("central-half-duplex", "half-duplex", "sca-myopic"),
)


def make(**keywords: Any) -> Any:
    return gym.make("fdmc_gym:FDMC-Network-v0", **keywords).unwrapped


def slots_in_play(env: Any, count: int) -> list[Any]:
    """One from each test episode, spread over the episode's length, since fair weights move."""
    policy, slots = make_policy("sca-priced", env), []
    for episode in range(count):
        observation, state = env.reset(options={"split": "test", "episode": episode})[0], None
        for _ in range(episode * env.scenario.episode_slots // count):
            action, state = policy.predict(observation, state)
            observation = env.step(action)[0]
        slots.append(env.slot)
    return slots


def against_restarts(count: int) -> None:
    for keywords in ({}, {"demand": "full-buffer"}, {"bs_to_bs_isolation_db": 40}):
        shortfalls = []
        for slot in slots_in_play(make(**keywords), count):
            found = [throughput(slot, solve(slot, "central", seed=s)) for s in range(1 + RESTARTS)]
            shortfalls.append(1 - found[0] / max(found))
        print(
            f"central under the best of {RESTARTS} restarts, {keywords}: "
            f"{np.mean(shortfalls):.2%} on average, {max(shortfalls):.2%} at worst"
        )


class CentralOn:
    """`central`, on gains that are a function of this slot's and the last one's, if any."""

    def __init__(self, env: Any, shown: Callable[[Any, np.ndarray, Any], np.ndarray]) -> None:
        self._env, self._shown = env, shown

    def predict(self, observation: Any, state: Any, **keywords: Any) -> tuple[np.ndarray, Any]:
        env, slot = self._env, self._env.slot
        shown = replace(slot, gain=self._shown(env.scenario, slot.gain, state))
        cost, rng = env.scenario.objective.power_cost, np.random.default_rng(0)
        return env.encode_action(
            maximise_rewards(shown, cells_utilities(env), cost, rng)
        ), slot.gain


def split_band(scenario: Any, gain: np.ndarray, last: Any) -> np.ndarray:
    """Half of the band for each direction: half duplex by frequency."""
    gain = gain.copy()
    gain[::2, :, 0] = gain[1::2, :, 1:] = 0.0
    return gain


def old_between_cells(scenario: Any, gain: np.ndarray, last: Any) -> np.ndarray:
    is_own = np.eye(scenario.n_cells, dtype=bool)[:, None, :, None]
    return np.where(is_own, gain, expected_gain(scenario, gain, last))


def means_between_cells(scenario: Any, gain: np.ndarray, last: Any) -> np.ndarray:
    return old_between_cells(scenario, gain, None)


def against_central(episodes: int, objective: str, players: Sequence[Any], **keywords: Any) -> None:
    env = make(objective=objective, **keywords)
    as_rate, rates = scoring_of(env.scenario.describe()).as_rate, []
    print(f"{objective}, {episodes} test episodes: the score, and its percent of central's")
    for player in ("central", *players):
        is_named = isinstance(player, str)
        policy = make_policy(player, env) if is_named else CentralOn(env, player)
        scores = [play_policy(env, policy, "test", episode)["score"] for episode in range(episodes)]
        rates.append(mapped(as_rate, mean_of(np.array([scores]))))
        line = f"  {player if is_named else player.__name__:22} {rates[-1].value:.4f}"
        if share := percent(rates[-1], rates[0]):
            low, high = interval(share) or (np.nan, np.nan)
            line += f" {share.value:6.1f} [{low:.1f}, {high:.1f}]"
        print(line, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "part", nargs="?", default="fair", help='"restarts", "knowledge", or an objective\'s name'
    )
    parser.add_argument("--count", type=int, default=20, help="of slots or episodes; default: 20")
    parser.add_argument("--tiny", action="store_true", help="only check that the script runs")
    part, count, is_tiny = vars(parser.parse_args()).values()
    if is_tiny:
        against_central(1, part, [*POLICIES, split_band, old_between_cells], episode_slots=2)
    elif part == "restarts":
        against_restarts(count)
    elif part == "knowledge":
        against_central(count, "fair", [old_between_cells, means_between_cells, "sca-priced"])
    else:
        against_central(count, part, [*POLICIES, split_band])
