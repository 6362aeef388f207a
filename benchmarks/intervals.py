"""How often the leaderboard's 95% intervals hold the true value.

The population is real: scores on 1,000 validation episodes, from which each trial draws a test.
Training seeds are simulated. Each scales the scores by its own factor, and by one more in each
episode, both Gaussian.
"""

import argparse
from itertools import product

import numpy as np

from fdmc_agents import make_policy
from fdmc_agents.benchmark.play import play_policy
from fdmc_agents.benchmark.statistics import interval, mean_of, percent
from fdmc_gym import FdmcEnv

POPULATION, SLOTS = 1_000, 5
POLICIES = ("downlink-only", "greedy")
SPREADS = ((0.0, 0.02), (0.01, 0.02), (0.03, 0.02), (0.1, 0.02))  # between seeds, and within one


def population(name: str, size: int) -> np.ndarray:
    env = FdmcEnv(episode_slots=SLOTS)
    policy = make_policy(name, env)
    return np.array([play_policy(env, policy, "validation", e)["score"] for e in range(size)])


def coverage(
    own: np.ndarray,
    sca: np.ndarray,
    shape: tuple[int, int],
    spread: tuple[float, float],
    trials: int,
) -> np.ndarray:
    """In percent: of the score's interval, and of the interval on the percent of sca."""
    rng, (n_seeds, n_episodes), hits = np.random.default_rng(shape), shape, []
    truths = own.mean(), 100 * own.mean() / sca.mean()
    for _ in range(trials):
        episodes = rng.integers(len(own), size=n_episodes)
        factors = 1 + rng.normal(0, spread[0], (n_seeds, 1)) + rng.normal(0, spread[1], shape)
        score = mean_of(own[episodes] * factors)
        limits = interval(score), interval(percent(score, mean_of(sca[None, episodes])))
        hits.append([low <= t <= high for t, (low, high) in zip(truths, limits, strict=True)])
    return 100 * np.mean(hits, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2_000, help="default: %(default)s")
    parser.add_argument("--episodes", type=int, nargs="+", default=[20, 100])
    parser.add_argument("--tiny", action="store_true", help="only check that the script runs")
    arguments = parser.parse_args()
    size, trials = (10, 2) if arguments.tiny else (POPULATION, arguments.trials)
    sca = population("sca", size)
    print("policy         episodes  seeds  spread of seeds  score  % of sca")
    for name in POLICIES:
        own = population(name, size)
        cases = [(1, (0.0, 0.0)), *product((3, 5), SPREADS)]
        for n_episodes, (n_seeds, spread) in product(arguments.episodes, cases):
            score, share = coverage(own, sca, (n_seeds, n_episodes), spread, trials)
            print(
                f"{name:<15}{n_episodes:>8}{n_seeds:>7}{spread[0]:>17.0%}{score:>7.1f}{share:>10.1f}"
            )
