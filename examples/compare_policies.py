"""Compare policies on the same channels. Prints a table, and saves a plot."""

import argparse
import sys
from pathlib import Path

from fdmc_agents import leaderboard


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--env", default="FDMC-v0", help="default: %(default)s")
    parser.add_argument("--policies", nargs="+", help="names from `fdmc list`, or saved models")
    parser.add_argument("--episodes", type=int, default=20, help="default: %(default)s")
    parser.add_argument("--slots", type=int, help="per episode; default: the environment's own")
    parser.add_argument("--seed", type=int, default=0, help="picks the channels; default: 0")
    parser.add_argument("--out", type=Path, default=Path("results/comparison"), metavar="DIR")
    arguments = parser.parse_args()

    board = leaderboard(
        arguments.env,
        arguments.policies,
        episodes=arguments.episodes,
        keywords={} if arguments.slots is None else {"episode_slots": arguments.slots},
        seed=arguments.seed,
        jobs=2,
        out=arguments.out,
    )
    print(board)
    print(f"The plot is {arguments.out / 'leaderboard.png'}.")
    if arguments.policies is None:
        print(
            "sca-paper takes about a minute a slot, so it was left out. To add it, pass\n"
            "  --policies sca sca-paper --episodes 2 --slots 1"
        )
    if board.failures:
        sys.exit(1)


if __name__ == "__main__":
    main()
