"""The speed and memory of a network's step, as ratios from one run on one core."""

import argparse
import itertools
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from fdmc_agents.runtime.libraries import one_thread
from fdmc_gym.scenario import make_scenario

ENV_ID = "FDMC-Network-v0"
LARGER = {"19 cells": {"n_cells": 19}, "160 subcarriers": {"n_subcarriers": 160}}
N_SLOTS = make_scenario(ENV_ID, {}).episode_slots

Episode = Callable[[], None]


def playing(keywords: dict[str, Any]) -> Episode:
    env = gym.make(ENV_ID, **keywords)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(4)])

    def episode() -> None:
        env.reset()
        for _ in range(N_SLOTS):
            env.step(next(actions))

    return episode


def drawing(count: int) -> Episode:
    rng = np.random.default_rng(0)

    def episode() -> None:
        for _ in range(N_SLOTS):
            rng.standard_normal(count, dtype=np.float32)

    return episode


def step_seconds(episodes: list[Episode], rounds: int) -> np.ndarray:
    """The episodes take turns, so that a drift in the machine's speed meets them all."""
    times = np.empty((1 + rounds, len(episodes)))
    for row, (column, episode) in itertools.product(times, enumerate(episodes)):
        started = time.process_time()
        episode()
        row[column] = time.process_time() - started
    return np.median(times[1:], axis=0) / N_SLOTS


def peak_bytes(keywords: dict[str, Any]) -> int:
    """Of making the environment and playing an episode."""
    tracemalloc.start()
    playing(keywords)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def n_gains(keywords: dict[str, Any]) -> int:
    scenario: Any = make_scenario(ENV_ID, keywords)
    return scenario.n_network_gains


def main(rounds: int) -> None:
    normals = 2 * n_gains({})
    episodes = [drawing(normals), playing({}), *map(playing, LARGER.values())]
    draw_s, step_s, *larger_s = step_seconds(episodes, rounds)
    print(
        f"a step, resets included / NumPy's {normals:,} normals: "
        f"{step_s * 1e3:.3f} ms / {draw_s * 1e3:.3f} ms = {step_s / draw_s:.2f} (at most 3)"
    )
    memory = peak_bytes({})
    print(f"peak memory: {memory / 1e6:.2f} MB")
    for (name, keywords), seconds in zip(LARGER.items(), larger_s, strict=True):
        growth, peak = n_gains(keywords) / n_gains({}), peak_bytes(keywords)
        print(
            f"{name}, {growth:.2f} times the gains: {seconds * 1e3:.2f} ms and {peak / 1e6:.1f} MB,"
            f" or for each gain {seconds / step_s / growth:.2f} times the time"
            f" and {peak / memory / growth:.2f} times the memory (at most 1.3)"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15, help="episodes timed at each size")
    parser.add_argument("--tiny", action="store_true", help="only check that the script runs")
    arguments = parser.parse_args()
    with one_thread():
        main(1 if arguments.tiny else arguments.rounds)
