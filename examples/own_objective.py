"""Rank policies on a utility of your own, against a solver that aims at it and a proven bound."""

import argparse

import numpy as np

from fdmc_agents import leaderboard
from fdmc_gym import Utility


def satisfaction(rate: np.ndarray) -> np.ndarray:
    """Of each user's rate in bit/s/Hz. It must be concave, must not fall, and be finite at 0."""
    return 1 - np.exp(-rate / 0.5)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=10, help="default: %(default)s")
    parser.add_argument("--slots", type=int, default=10, help="per episode; default: %(default)s")
    arguments = parser.parse_args()

    objective = Utility(satisfaction, power_price=0.5)  # each watt sent costs 0.5
    board = leaderboard(
        "FDMC-v0",
        ["sca-myopic", "sca", "decoupled", "greedy", "half-duplex", "random"],
        keywords={"objective": objective, "episode_slots": arguments.slots},
        episodes=arguments.episodes,
    )
    print(board)
