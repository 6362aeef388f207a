"""Whether a solver that ignores its neighbours ever leads the network's reference.

Each point is a seeded draw of a radius, two powers, an objective and a load, and is played on short
validation episodes. Figures are in percent of the size of `sca-myopic`'s score.
"""

import argparse
from typing import Any

import gymnasium as gym
import numpy as np

from fdmc_agents import make_policy
from fdmc_agents.benchmark.play import play_policy
from fdmc_agents.benchmark.scoring import scoring_of

OBJECTIVES = ("full-buffer", "traffic", "fair", "minimum-rate", "energy")
REFERENCES = ("sca-backoff", "sca-priced")  # without a backhaul, and with one


def draw(point: int, objective: str) -> dict[str, Any]:
    rng = np.random.default_rng([point, OBJECTIVES.index(objective)])
    keywords = {
        "objective": objective,
        "outer_radius_m": round(100 * 50 ** rng.random()),
        "bs_power_dbm": round(rng.uniform(10, 50)),
        "uplink_power_dbm": round(rng.uniform(0, 33)),
        "bs_to_bs_isolation_db": int(rng.choice([0, 0, 20, 60])),
    }
    if objective == "traffic":
        keywords["load_bps_hz"] = round(0.3 * 100 ** rng.random(), 1)
    return keywords


def score(env: Any, name: str, episodes: int) -> float:
    policy = make_policy(name, env)
    scores = [play_policy(env, policy, "validation", e)["score"] for e in range(episodes)]
    return scoring_of(env.scenario.describe()).as_rate(np.mean(scores))


def leads(keywords: dict[str, Any], slots: int, episodes: int) -> list[float]:
    """Each reference's, over the better of `sca` and `sca-myopic`."""
    env = gym.make("fdmc_gym:FDMC-Network-v0", episode_slots=slots, **keywords).unwrapped
    myopic = score(env, "sca-myopic", episodes)
    best = max(myopic, score(env, "sca", episodes))
    return [100 * (score(env, name, episodes) - best) / abs(myopic) for name in REFERENCES]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("objectives", nargs="*", default=OBJECTIVES, help="default: all")
    parser.add_argument("--points", type=int, default=20, help="for each objective")
    parser.add_argument("--first", type=int, default=100, help="the first point's seed")
    parser.add_argument("--slots", type=int, default=12)
    parser.add_argument("--episodes", type=int, default=2)
    parser.add_argument("--tiny", action="store_true", help="only check that the script runs")
    arguments = parser.parse_args()
    if arguments.tiny:
        arguments.points, arguments.slots, arguments.episodes = 1, 2, 1
    for objective in arguments.objectives:
        found = []
        for point in range(arguments.first, arguments.first + arguments.points):
            keywords = draw(point, objective)
            found.append(leads(keywords, arguments.slots, arguments.episodes))
            print(*keywords.values(), *(f"{lead:+.1f}" for lead in found[-1]), sep="\t", flush=True)
        for name, own in zip(REFERENCES, np.transpose(found), strict=True):
            print(f"{objective}, {name}: median {np.median(own):+.1f}, least {own.min():+.1f}")
