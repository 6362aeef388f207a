"""What full duplex gains over half duplex in a network, as the base stations are better isolated.

Each full-duplex policy is compared with the half-duplex one that knows as much, on the same
episodes. The dotted line shows how much of the gain needs no station to send and listen on one
subcarrier. Prints a table, and saves a plot.
"""

import argparse
from pathlib import Path

import gymnasium as gym
import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from scipy import stats

from fdmc_agents import make_policy

ALONE = {"backhaul": False}
ONE_WAY = {"si_residual_db": 0, "si_isolation_db": 0}  # a station that sends cannot listen
COMPARISONS = {  # the policy, its half-duplex rival, their keywords, and the line's style
    "one solver for all cells (central)": ("central", "central-half-duplex", {}, "C0o-"),
    "the same, one link per cell and subcarrier": (
        "central",
        "central-half-duplex",
        ONE_WAY,
        "k.:",
    ),
    "cells exchange prices (sca-priced)": ("sca-priced", "half-duplex", {}, "C1s-"),
    "no exchange, a fixed price (sca-backoff)": ("sca-backoff", "half-duplex", ALONE, "C2D-"),
    "neighbours ignored (sca-myopic)": ("sca-myopic", "half-duplex", ALONE, "C3^-"),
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
    parser.add_argument("--episodes", type=int, default=10, help="default: %(default)s")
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
    print(f"{'gain in %, at an isolation of':42}", *(f"{db:>17g} dB" for db in isolations_db))
    for label, (full, half, keywords, style) in COMPARISONS.items():
        # In half duplex no base station listens while another sends, so isolation changes nothing.
        baseline = utilities(half, **keywords)
        gains = [
            gain_percent(utilities(full, bs_to_bs_isolation_db=db, **keywords), baseline)
            for db in isolations_db
        ]
        print(f"{label:42}", *("{:5.1f} [{:5.1f}, {:5.1f}]".format(*gain) for gain in gains))
        mean, low, high = np.transpose(gains)
        (line,) = axes.plot(isolations_db, mean, style, label=label)
        axes.fill_between(isolations_db, low, high, color=line.get_color(), alpha=0.2, linewidth=0)

    axes.axhline(0, color="black", linewidth=1)
    axes.set(
        title=f"Gain over synchronised half duplex, {arguments.episodes} episodes, 95% intervals",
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
