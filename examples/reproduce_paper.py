"""Draw the paper's Figures 2 and 3 as printed and with 30 dB of isolation, and test its claims."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym
from matplotlib.figure import Figure

from fdmc_agents import Entry, leaderboard, run_paper_algorithm, solve, upper_bound
from fdmc_gym import Allocation, Slot, throughput

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="few drops; sca-paper on a small cell")
parser.add_argument("--out", type=Path, default=Path("results/paper"), metavar="DIR")
arguments = parser.parse_args()
out, quick = arguments.out, arguments.quick
POLICIES = ["sca", "decoupled", "half-duplex"]
ISOLATIONS_DB = (0, 30)  # as printed, and ours
LOSSES_AT_1M_DB = (40.4, 24.4, 16.8, 0)  # from free space, which is ours, to none


def rank(
    keywords: dict[str, Any], policies: Any = POLICIES, **options: Any
) -> list[dict[str, Any]]:
    """Two slots a drop, so that half duplex serves each direction once."""
    options |= {"keywords": keywords | {"episode_slots": 2}, "episodes": 6 if quick else 100}
    print(board := leaderboard("FDMC-v0", policies, progress=False, **options))
    return board.rows


for db in ISOLATIONS_DB:
    sweep = {"bs_power_dbm": range(16, 47, 15 if quick else 5)}
    rank({"si_isolation_db": db}, sweep=sweep, baseline="decoupled", out=out / f"figure-2/{db}-db")
for dbm in (31, 45):
    for db in ISOLATIONS_DB:
        sweep = {("n_downlink", "n_uplink"): (2, 6) if quick else (2, 4, 6, 10, 14)}
        folder = out / f"figure-3/{dbm}-dbm-{db}-db"
        cell = {"bs_power_dbm": dbm, "si_isolation_db": db}
        rank(cell, sweep=sweep, baseline="decoupled", out=folder)


def each_direction_once(slot: Slot) -> Allocation:
    """A weaker reading of the decoupled scheme: each direction is solved as if it were alone."""
    downlink = solve(replace(slot, uplink_weight=0 * slot.uplink_weight))
    uplink = solve(replace(slot, downlink_weight=0 * slot.downlink_weight))
    return replace(downlink, uplink_user=uplink.uplink_user, uplink_power_w=uplink.uplink_power_w)


def gains_percent(loss_db: float, isolation_db: float) -> dict[str, float]:
    """What sca gains over each other scheme, at the paper's 46 dBm."""
    cell = {"bs_power_dbm": 46, "path_loss_at_1m_db": loss_db, "si_isolation_db": isolation_db}
    policies = {name: name for name in POLICIES} | {"once": Entry(solver=each_direction_once)}
    score = {row["policy"]: row["score"] for row in rank(cell, policies, bound=False)}
    return {name: 100 * (score["sca"] / own - 1) for name, own in score.items()}


# The paper leaves two things open: the isolation, and the path loss at 1 m.
axes = Figure((6, 4), dpi=130, layout="constrained").subplots()
for loss_db in LOSSES_AT_1M_DB[:: 3 if quick else 1]:
    gains = [gains_percent(loss_db, db) for db in ((0, 70) if quick else (0, 20, 30, 50, 70, 90))]
    x = [own["half-duplex"] for own in gains]
    (line,) = axes.plot(x, [own["decoupled"] for own in gains], "o-", label=f"{loss_db} dB at 1 m")
    axes.plot(x, [own["once"] for own in gains], "x:", color=line.get_color())
axes.plot([], [], "kx:", label="each direction solved once")
axes.plot(86, 30, "k*", markersize=14, label="the paper")
axes.set(xlabel="gain over half duplex, %", ylabel="gain over the decoupled scheme, %")
axes.legend()
axes.figure.savefig(out / "gains.png")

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
