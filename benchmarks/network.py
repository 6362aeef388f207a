"""How good and how fast `central` is, and how near the policies of one cell come to it."""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np

from fdmc_agents import make_policy, solve
from fdmc_agents.benchmark.play import play_policy
from fdmc_agents.benchmark.scoring import scoring_of
from fdmc_agents.benchmark.statistics import interval, mapped, mean_of, percent
from fdmc_agents.policies.central import cells_utilities
from fdmc_agents.solvers.network.central import maximise_rewards
from fdmc_gym import Allocation, throughput

RESTARTS = 40
POLICIES = (
    *("central", "central-late", "sca-priced", "sca-backoff"),
    *("central-half-duplex", "half-duplex", "sca-myopic"),
)


def make(env_id: str = "FDMC-Network-v0", **keywords: Any) -> Any:
    return gym.make(f"fdmc_gym:{env_id}", **keywords).unwrapped


def slots_in_play(env: Any, policy_name: str, count: int) -> list[Any]:
    """One from each test episode, spread over the episode's length, since fair weights move."""
    policy, slots = make_policy(policy_name, env), []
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
        for slot in slots_in_play(make(**keywords), "sca-priced", count):
            found = [throughput(slot, solve(slot, "central", seed=s)) for s in range(1 + RESTARTS)]
            shortfalls.append(1 - found[0] / max(found))
        print(
            f"central under the best of {RESTARTS} restarts, {keywords}: "
            f"{np.mean(shortfalls):.2%} on average, {max(shortfalls):.2%} at worst"
        )


def against_sca(count: int) -> None:
    slots = {
        "central": slots_in_play(make(), "sca-priced", count),
        "sca": slots_in_play(make("FDMC-v0"), "greedy", count),
    }
    seconds = np.zeros((6, 2))
    for repeat in seconds:
        for column, (name, own) in enumerate(slots.items()):
            started = time.process_time()
            for slot in own:
                solve(slot, name)
            repeat[column] = (time.process_time() - started) / count
    central_s, sca_s = np.median(seconds[1:], axis=0)  # the first repeat compiles
    print(
        f"central {1e3 * central_s:.1f} ms, sca on FDMC-v0 {1e3 * sca_s:.2f} ms: "
        f"{central_s / sca_s:.1f} times"
    )


class LiveSolver:
    def __init__(self, env: Any, solver: Callable[[Any], list[Allocation]]) -> None:
        self._env, self._solver = env, solver

    def predict(self, *arguments: Any, **keywords: Any) -> tuple[np.ndarray, None]:
        return self._env.encode_action(self._solver(self._env)), None


def weighted_sum(env: Any) -> list[Allocation]:
    """central, aimed at the slot's weights in place of its reward."""
    return solve(env.slot, "central")


def split_band(env: Any) -> list[Allocation]:
    """central, with half of the band for each direction: half duplex by frequency."""
    gain = env.slot.gain.copy()
    gain[::2, :, 0] = gain[1::2, :, 1:] = 0.0
    slot, cost = replace(env.slot, gain=gain), env.scenario.objective.power_cost
    return maximise_rewards(slot, cells_utilities(env), cost, np.random.default_rng(0))


def against_central(episodes: int, demand: str) -> None:
    env = make(objective=demand)
    policies: dict[str, Any] = {name: make_policy(name, env) for name in POLICIES}
    policies["central, split band"] = LiveSolver(env, split_band)
    if demand == "fair":
        policies["central, weighted sum"] = LiveSolver(env, weighted_sum)
    as_rate, rates = scoring_of(env.scenario.describe()).as_rate, {}
    print(f"{demand}, {episodes} test episodes: bit/s/Hz, % of central, CPU seconds an episode")
    for name, policy in policies.items():
        policy.predict(env.reset(seed=0)[0])  # compiles
        started = time.process_time()
        scores = [play_policy(env, policy, "test", episode)["score"] for episode in range(episodes)]
        seconds = (time.process_time() - started) / episodes
        rates[name] = mapped(as_rate, mean_of(np.array([scores])))
        share: Any = percent(rates[name], rates["central"])
        low, high = interval(share) or (np.nan, np.nan)
        print(
            f"  {name:22} {rates[name].value:.4f} {share.value:6.1f} "
            f"[{low:.1f}, {high:.1f}] {seconds:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["restarts", "time", "fair", "full-buffer", "traffic"])
    parser.add_argument("--count", type=int, default=20, help="of slots or episodes; default: 20")
    arguments = parser.parse_args()
    if arguments.part == "restarts":
        against_restarts(arguments.count)
    elif arguments.part == "time":
        against_sca(arguments.count)
    else:
        against_central(arguments.count, arguments.part)
