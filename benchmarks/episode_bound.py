"""The episode's bound: how near foresight comes to it, its time, and how that grows."""

import argparse
import dataclasses
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from fdmc_agents import episode_bound, make_policy, solve
from fdmc_agents.objectives.table import specifics_of
from fdmc_agents.solvers.bounds.bundle import find_prices
from fdmc_agents.solvers.bounds.rate_region import RateRegion
from fdmc_gym.episodes import Episode
from fdmc_gym.objectives.fair import RATE_FLOOR

IDS = ("FDMC-Fair-v0", "FDMC-Traffic-v0")
TINY_CELL = {"n_subcarriers": 4, "n_downlink": 2, "n_uplink": 2, "episode_slots": 2}


def make(env_id: str, **keywords: Any) -> Any:
    return gym.make(env_id, split="test", **keywords).unwrapped


def play_sca(env: Any, options: dict[str, Any]) -> None:
    policy = make_policy("sca", env)
    observation, _ = env.reset(options=options)
    for _ in range(env.scenario.episode_slots):
        observation = env.step(policy.predict(observation)[0])[0]


def share_reached(env: Any, number: int, bound: float) -> float:
    """What foresight earns from the environment's own demand, over the bound."""
    scenario, episode = env.scenario, Episode("test", 0, number)
    price, rates, _ = find_prices(
        RateRegion(scenario, episode),
        specifics_of(scenario.objective).subproblem(scenario, episode),
    )
    total = 0.0
    if scenario.demand == "traffic":  # slots are shared in time, and buffers have no limit
        unlimited = dataclasses.replace(scenario.objective, buffer_bits=10**12)
        traffic = unlimited.start(dataclasses.replace(scenario, objective=unlimited), [episode])
        for rate in rates[:, None]:
            total += traffic.utility(rate).sum()
            traffic.serve(rate)
        return total / bound

    downlink, uplink = np.split(price[0] / price.max(), [scenario.n_downlink])
    env.reset(options={"episode": number})
    for _ in range(scenario.episode_slots):
        slot = dataclasses.replace(env.slot, downlink_weight=downlink, uplink_weight=uplink)
        total += env.step(env.encode_action(solve(slot, "sca")))[1]
    mean_rate, most = RATE_FLOOR * np.expm1([total, bound])  # geometric means
    return mean_rate / most


def timed(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    started = time.process_time()
    return function(*arguments, **keywords), time.process_time() - started


def peak_bytes(env: Any) -> int:
    tracemalloc.start()
    episode_bound(env, options={"episode": 0})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def report_tightness_and_time(env_id: str, episodes: int, **keywords: Any) -> None:
    env, rows = make(env_id, **keywords), []
    for number in range(episodes):
        bound, bound_s = timed(episode_bound, env, options={"episode": number})
        _, sca_s = timed(play_sca, env, {"episode": number})
        rows.append((share_reached(env, number, bound), bound_s, sca_s))
    share, bound_s, sca_s = np.transpose(rows)
    print(f"  foresight reaches {share.mean():.3%} of the bound, and at worst {share.min():.3%}")
    print(
        f"  an episode takes {bound_s.mean():.2f} s, {bound_s.sum() / sca_s.sum():.1f} times "
        f"sca's time to play it, and at worst {(bound_s / sca_s).max():.1f} times"
    )


def report_growth(env_id: str, **keywords: Any) -> None:
    short = make(env_id, **keywords)
    long = make(env_id, **keywords | {"episode_slots": 10 * short.scenario.episode_slots})
    short_s, long_s = (
        timed(episode_bound, env, options={"episode": 0})[1] for env in (short, long)
    )
    print(
        f"  ten times the slots take {long_s / short_s:.1f} times the time "
        f"and {peak_bytes(long) / peak_bytes(short):.1f} times the peak memory"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=10, help="default: %(default)s")
    parser.add_argument("--tiny", action="store_true", help="only check that the script runs")
    arguments = parser.parse_args()
    episodes, cell = (1, TINY_CELL) if arguments.tiny else (arguments.episodes, {})
    for env_id in IDS:
        print(env_id)
        warm_up = make(env_id, episode_slots=2)
        episode_bound(warm_up), play_sca(warm_up, {})
        report_tightness_and_time(env_id, episodes, **cell)
        report_growth(env_id, **cell)
