"""Tune the network's policies on validation episodes: lower and raise each number in turn.

Prints what each change gains, with its standard error. The numbers are in
agents/policies/network/fixed_prices.py.
"""

import argparse
import ast
from dataclasses import fields, replace
from typing import Any

import gymnasium as gym
import numpy as np

from fdmc_agents.benchmark.play import play_policy
from fdmc_agents.benchmark.protocol import PROTOCOL
from fdmc_agents.benchmark.scoring import scoring_of
from fdmc_agents.objectives.table import specifics_of
from fdmc_agents.policies.network.fixed_prices import Tuning
from fdmc_agents.policies.network.interference_pricing import InterferencePricing
from fdmc_agents.policies.rules import RulePolicy

KINDS = {
    "sca-priced": {"priced": True},
    "sca-backoff": {"priced": False},
    "half-duplex": {"priced": True, "half_duplex": True},
}


def rates(env: Any, policy: str, tuning: Tuning, episodes: int) -> np.ndarray:
    player = RulePolicy(
        env.scenario, InterferencePricing(env.scenario, tuning=tuning, **KINDS[policy])
    )
    scores = [play_policy(env, player, "validation", e)["score"] for e in range(episodes)]
    return scoring_of(env.scenario.describe()).as_rate(np.array(scores))


def neighbours(name: str, value: float) -> tuple[float, float]:
    if name == "newcomer_gain":  # what counts is how far it is from 1
        return 2 * value - 1, (1 + value) / 2
    return (value / 1.25, value * 1.25) if "trust" in name else (value / 2, value * 2)


if __name__ == "__main__":
    names = [field.name for field in fields(Tuning)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policy", choices=KINDS, nargs="?", default="sca-priced")
    parser.add_argument("--numbers", nargs="+", choices=names, default=names)
    parser.add_argument("--keywords", type=ast.literal_eval, default={}, help="a dict for gym.make")
    parser.add_argument("--episodes", type=int, default=PROTOCOL.validation_episodes)
    parser.add_argument("--tiny", action="store_true", help="only check that the script runs")
    arguments = parser.parse_args()
    if arguments.tiny:
        arguments.numbers, arguments.episodes = names[:1], 2
        arguments.keywords["episode_slots"] = 2

    env: Any = gym.make("fdmc_gym:FDMC-Network-v0", **arguments.keywords).unwrapped
    shipped = Tuning(**specifics_of(env.scenario.objective).network_tuning)
    base = rates(env, arguments.policy, shipped, arguments.episodes)
    print(f"{arguments.policy} as shipped: {base.mean():.4f} bit/s/Hz")
    for name in arguments.numbers:
        for value in neighbours(name, getattr(shipped, name)):
            tuning = replace(shipped, **{name: value})
            gain = (rates(env, arguments.policy, tuning, arguments.episodes) - base) / base.mean()
            error = gain.std(ddof=1) / np.sqrt(len(gain))
            print(f"  {name} = {value:.3g}: {gain.mean():+.2%} +- {error:.2%}", flush=True)
