"""What `sca-myopic` and the bound cost under each objective, against a decision of `sca`."""

import argparse
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from releases import opened, seconds, time_decisions

from fdmc_agents import episode_bound
from fdmc_gym import Utility

OBJECTIVES = {"minimum rates": "minimum-rate", "energy": "energy", "square root": Utility(np.sqrt)}
ROUNDS, SLOTS = 10, 20


def in_this_checkout(_: str, *arguments: Any) -> list[float]:
    return time_decisions(*arguments)


def time_bounds(seeds: range, objective: Any) -> list[float]:
    env = gym.make("FDMC-v0", objective=objective, episode_slots=1)
    return [seconds(partial(episode_bound, env, seed=seed)) for seed in seeds]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="DIR", help="the checkout whose sca counts")
    other = parser.parse_args().against

    with opened(other) if other else nullcontext(in_this_checkout) as ask:
        rounds = []
        for number in (0, *range(ROUNDS)):  # the first warms up
            seeds = range(number * SLOTS, (number + 1) * SLOTS)
            times = [ask("time_decisions", "sca", seeds, {})]
            for objective in OBJECTIVES.values():
                times.append(time_decisions("sca-myopic", seeds, {"objective": objective}))
                times.append(time_bounds(seeds, objective))
            rounds.append(times)
    sca_ms, *others_ms = 1e3 * np.mean(rounds[1:], axis=(0, 2))
    print(f"A decision of sca on FDMC-v0 takes {sca_ms:.2f} ms of processor time.")
    for name, (decision, bound) in zip(OBJECTIVES, np.reshape(others_ms, (-1, 2)), strict=True):
        print(
            f"  {name}: sca-myopic {decision:.2f} ms ({decision / sca_ms:.1f} times that), "
            f"a slot's bound {bound:.2f} ms ({bound / sca_ms:.1f} times)"
        )
