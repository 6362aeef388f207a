"""What full duplex gains over half duplex in a network, as the base stations are better isolated.

Each full-duplex policy is compared with the half-duplex one that knows as much.
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

from fdmc_agents import leaderboard

ONE_WAY = {"si_residual_db": 0, "si_isolation_db": 0}  # a station that sends cannot listen
COMPARISONS = [  # the half-duplex baseline, the keywords, and each rival's line
    ("central-half-duplex", {}, {"central": ("C0o-", "one solver for all cells")}),
    ("central-half-duplex", ONE_WAY, {"central": ("k.:", "one link per cell and subcarrier")}),
    ("half-duplex", {}, {"sca-priced": ("C1s-", "cells exchange prices")}),
    (
        "half-duplex",
        {"backhaul": False},
        {"sca-backoff": ("C2D-", "no exchange"), "sca-myopic": ("C3^-", "neighbours ignored")},
    ),
]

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

isolations_db, axes = sorted(arguments.isolations), Figure(dpi=130, layout="constrained").subplots()
print(f"{'gain in %, at an isolation of':33}", *(f"{db:>17g} dB" for db in isolations_db))
for place, (baseline, keywords, rivals) in enumerate(COMPARISONS):
    board = leaderboard(
        "FDMC-Network-v0",
        [*rivals, baseline],
        keywords=keywords | {"episode_slots": arguments.slots},
        sweep={"bs_to_bs_isolation_db": isolations_db},
        baseline=baseline,
        bound=False,
        episodes=arguments.episodes,
        jobs=arguments.jobs,
        out=arguments.out / f"duplex-gain-{place}",
    )
    for name, (style, label) in rivals.items():
        rows = [row for row in board.rows if row["policy"] == name]
        gain, low, high = (
            [r[f"percent_of_baseline{end}"] - 100 for r in rows] for end in ("", "_low", "_high")
        )
        print(f"{label:33}", *map("{:5.1f} [{:5.1f}, {:5.1f}]".format, gain, low, high))
        (line,) = axes.plot(isolations_db, gain, style, label=f"{label} ({name})")
        axes.fill_between(isolations_db, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
axes.axhline(0, color="black", linewidth=1)
axes.set(xlabel="isolation between base stations, dB", ylabel="gain in the geometric mean rate, %")
axes.legend()
axes.figure.savefig(arguments.out / "duplex-gain.png")
