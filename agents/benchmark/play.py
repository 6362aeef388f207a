"""Playing one episode. Everything that is recorded comes from the environment or the clock."""

import time
from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np

from fdmc_gym import FdmcEnv
from fdmc_gym.episodes import Episode
from fdmc_gym.objectives.base import transmit_power_w
from fdmc_gym.scenario import Scenario

from ..objectives.episode_bound import bound_of_episode
from ..policies.rules import Policy, ask
from .scoring import Record, scoring_of


class Tally:
    """Adds an episode's slots up into its record. `score` is what the scenario ranks by, and the
    rest are means over the slots and the cells."""

    def __init__(self, scenario: Scenario) -> None:
        self._scoring, self._n_slots = scoring_of(scenario.describe()), scenario.episode_slots
        self._return, self._user_rate = 0.0, np.zeros((*scenario.cell_axis, scenario.sizes.n_users))
        self._sums: dict[str, Any] = defaultdict(float)
        self._window_slots, self._power_cost = scenario.window_slots, scenario.objective.power_cost
        self._slots_played, self._window_rate = 0, np.zeros_like(self._user_rate)

    def add(self, reward: float, info: dict[str, Any]) -> None:
        rate = np.concatenate([info["downlink_rate"], info["uplink_rate"]], axis=-1)
        measures = {
            "full_duplex_share": info["full_duplex_share"],
            "power_w": transmit_power_w(info),
        }
        if "cost" in info:
            measures["cost"] = info["cost"]
        if "ack" in info:
            is_lost = (info["ack"] == 0) & (info["block_error_probability"] > 0)
            measures |= {"blocks_received": info["ack"].sum(), "blocks_lost": is_lost.sum()}
        for name, value in (measures | self._measure_window(rate)).items():
            self._sums[name] += value
        if self._window_slots > 1:  # the rewards add up to the same, but may cancel badly
            reward = float(self._power_cost.net(info["window_value"], measures["power_w"]))
        self._return += reward
        self._user_rate += rate
        self._last_info = info

    def _measure_window(self, rate: np.ndarray) -> dict[str, Any]:
        """The scoring's measures of a window's mean rates, for all its slots, once it ends."""
        self._slots_played += 1
        self._window_rate += rate
        if self._slots_played % self._window_slots:
            return {}
        measures = self._scoring.measure(self._window_rate / self._window_slots)
        self._window_rate.fill(0)
        return {name: self._window_slots * value for name, value in measures.items()}

    def record(self, deciding_s: float) -> Record:
        score, mean_rate = self._scoring.score(self._return), self._user_rate / self._n_slots
        sums = self._sums | {"decision_s": deciding_s}
        means = {name: float(np.mean(total)) / self._n_slots for name, total in sums.items()}
        return self._scoring.record(score, mean_rate, self._last_info) | means


def play_policy(env: FdmcEnv, policy: Policy, split: str, episode: int) -> Record:
    observation, info = env.reset(options={"split": split, "episode": episode})
    state, tally, deciding_s = None, Tally(env.scenario), 0.0
    for slot in range(env.scenario.episode_slots):
        episode_start, started = np.array([slot == 0]), now_s()
        action, state = ask(policy, observation, state, episode_start)
        deciding_s += now_s() - started
        observation, reward, _, _, info = env.step(action)
        tally.add(reward, info)
    return tally.record(deciding_s)


def play_bound(env: FdmcEnv, split: str, episode: int) -> Record:
    """A score that no policy exceeds on that episode of an evaluation split."""
    bound = bound_of_episode(env.scenario, Episode(split, 0, episode))
    return {"score": scoring_of(env.scenario.describe()).score(float(bound))}


def now_s() -> float:
    """The clock that decisions are timed on. It stands still while Numba compiles or loads code,
    which any slot may be the first to need."""
    compiling = _compile_timer()
    return time.perf_counter() - (compiling.duration if compiling.done else 0.0)


@cache
def _compile_timer() -> Any:
    from numba.core import event

    listener = event.TimingListener()
    event.register("numba:compiler_lock", listener)
    return listener
