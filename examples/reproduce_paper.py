"""Draw the paper's Figures 2 and 3 as printed and with 30 dB of isolation, and test its claims."""

import argparse
from pathlib import Path
from typing import Any

import gymnasium as gym
from matplotlib.figure import Figure

from fdmc_agents import leaderboard, run_paper_algorithm, upper_bound
from fdmc_gym import throughput

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="few drops; sca-paper on a small cell")
parser.add_argument("--out", type=Path, default=Path("results/paper"), metavar="DIR")
arguments = parser.parse_args()
out, quick = arguments.out, arguments.quick
POLICIES = ["sca", "decoupled", "half-duplex"]
ISOLATIONS_DB = (0, 30)  # as printed, and ours


def rank(keywords: dict[str, Any], **options: Any) -> list[dict[str, Any]]:
    """Two slots a drop, so that half duplex serves each direction once."""
    options |= {"keywords": keywords | {"episode_slots": 2}, "episodes": 6 if quick else 100}
    print(board := leaderboard("FDMC-v0", POLICIES, progress=False, **options))
    return board.rows


for db in ISOLATIONS_DB:
    sweep = {"bs_power_dbm": range(16, 47, 15 if quick else 5)}
    rank({"si_isolation_db": db}, sweep=sweep, baseline="decoupled", out=out / f"figure-2/{db}-db")
for rival in POLICIES[1:]:
    sweep = {"si_isolation_db": range(0, 81, 40 if quick else 10)}
    rank({"bs_power_dbm": 46}, sweep=sweep, baseline=rival, out=out / "gains" / rival)

# Figure 3 moves two keywords at once, so it is no sweep.
figure = Figure((7, 5), dpi=130, layout="constrained")
users = (2, 6) if quick else (2, 4, 6, 10, 14)
cells = [{"bs_power_dbm": dbm, "si_isolation_db": db} for dbm in (31, 45) for db in ISOLATIONS_DB]
for axes, cell in zip(figure.subplots(2, 2, sharey="row").flat, cells, strict=True):
    rows = [
        r
        for k in users
        for r in rank(cell | {"n_downlink": k, "n_uplink": k}, baseline="decoupled")
    ]
    for name, style in zip(POLICIES, ("o-", "<-", "v-"), strict=True):
        axes.plot(users, [r["score"] for r in rows if r["policy"] == name], style, label=name)
    axes.plot(users, [r["bound"] for r in rows if r["policy"] == "sca"], "k:", label="bound")
    title = "{bs_power_dbm} dBm, {si_isolation_db} dB of isolation".format(**cell)
    axes.set(xlabel="users each way", ylabel="throughput, bit/s/Hz", title=title)
figure.legend(handles=figure.axes[0].lines, loc="outside lower center", ncols=4)
figure.savefig(out / "figure-3.png")

axes = Figure(layout="constrained").subplots()
for dbm, db in [(dbm, db) for db in ISOLATIONS_DB for dbm in (31, 46)]:
    env: Any = gym.make(
        "FDMC-Small-v0" if quick else "FDMC-v0", bs_power_dbm=dbm, si_isolation_db=db
    )
    env.reset(options={"split": "test", "episode": 0})
    slot, label = env.unwrapped.slot, f"{dbm} dBm, {db} dB of isolation"
    run, bound = run_paper_algorithm(slot), upper_bound(slot)
    share = throughput(slot, run.allocation) / bound
    print(f"Algorithm 1 at {label}: {share:.2%} of the bound. Steps: {', '.join(run.statuses)}")
    axes.plot(
        range(1, len(run.objectives) + 1), [o / bound for o in run.objectives], "o-", label=label
    )
axes.axhline(1, color="k", linestyle=":", label="upper bound")
axes.set(xlabel="iteration", ylabel="relaxed objective / upper bound", xticks=range(1, 6))
axes.legend()
axes.figure.savefig(out / "objective.png")
print(f"The figures are in {out}.")
