"""What full duplex gains over half duplex in a network, as the base stations are better isolated.

Each full-duplex policy is compared with the half-duplex one that knows as much, on the same
episodes. Prints a table, and saves a plot.
"""

import argparse
from pathlib import Path

import gymnasium as gym
import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from scipy import stats

from fdmc_agents import make_policy

COMPARISONS = {  # full duplex, half duplex, and whether cells tell each other their taxes
    "one solver for all cells": ("central", "central-half-duplex", True),
    "cells exchange taxes": ("sca-priced", "half-duplex", True),
    "no exchange, a fixed tax": ("sca-backoff", "half-duplex", False),
    "no exchange, no restraint": ("sca-myopic", "half-duplex", False),
}


def utility(name: str, episode: int, **keywords: object) -> float:
    """The return of a test episode: the mean over the users of the logarithm of their rates."""
    env = gym.make("fdmc_gym:FDMC-Network-v0", **keywords)
    policy = make_policy(name, env)
    observation, _ = env.reset(options={"split": "test", "episode": episode})
    state, total, truncated = None, 0.0, False
    while not truncated:
        action, state = policy.predict(observation, state)
        observation, reward, _, truncated, _ = env.step(action)
        total += float(reward)
    return total


def gain_percent(full: np.ndarray, half: np.ndarray) -> np.ndarray:
    """In the users' geometric mean rate: the estimate and its paired 95% interval."""
    log_ratio = np.log(np.expm1(full) / np.expm1(half))
    limits = stats.ttest_1samp(log_ratio, 0).confidence_interval()
    return 100 * np.expm1([log_ratio.mean(), *limits])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--isolations", type=float, nargs="+", default=[0, 10, 20, 30, 40], metavar="DB"
    )
    parser.add_argument("--episodes", type=int, default=16, help="default: %(default)s")
    parser.add_argument("--slots", type=int, default=50, help="per episode; default: %(default)s")
    parser.add_argument("--jobs", type=int, default=2, help="processes; default: %(default)s")
    parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR")
    arguments = parser.parse_args()
    if arguments.episodes < 2 or arguments.slots < 2:
        parser.error("an interval needs 2 episodes or more, and half duplex 2 slots or more")
    isolations_db = sorted(arguments.isolations)
    arguments.out.mkdir(parents=True, exist_ok=True)

    def utilities(name: str, **keywords: object) -> np.ndarray:
        plays = (
            delayed(utility)(name, episode, episode_slots=arguments.slots, **keywords)
            for episode in range(arguments.episodes)
        )
        return np.array(Parallel(arguments.jobs)(plays))

    figure = Figure(figsize=(8.5, 4.8), dpi=110, layout="constrained")
    axes = figure.subplots()
    print(f"{'gain in %, at an isolation of':30}", *(f"{db:>17g} dB" for db in isolations_db))
    for (label, (full, half, backhaul)), marker in zip(COMPARISONS.items(), "osD^", strict=True):
        # In half duplex no base station listens while another sends, so isolation changes nothing.
        baseline = utilities(half, backhaul=backhaul)
        gains = [
            gain_percent(utilities(full, backhaul=backhaul, bs_to_bs_isolation_db=db), baseline)
            for db in isolations_db
        ]
        print(f"{label:30}", *("{:5.1f} [{:5.1f}, {:5.1f}]".format(*gain) for gain in gains))
        mean, low, high = np.transpose(gains)
        (line,) = axes.plot(isolations_db, mean, marker=marker, label=f"{label}: {full} / {half}")
        axes.fill_between(isolations_db, low, high, color=line.get_color(), alpha=0.2, linewidth=0)

    axes.axhline(0, color="black", linewidth=1)
    axes.set(
        title=f"Full over half duplex, 7 cells, {arguments.episodes} episodes, 95% intervals",
        xlabel="isolation between base stations, dB",
        ylabel="gain in the users' geometric mean rate, %",
        xticks=isolations_db,
    )
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(arguments.out / "duplex-gain.png")
    print(f"The plot is {arguments.out / 'duplex-gain.png'}.")


if __name__ == "__main__":
    main()
