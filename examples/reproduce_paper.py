"""Draw the paper's Figures 2 and 3 as printed and with 30 dB of isolation, and test its claims."""

import argparse
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
from joblib import Parallel, delayed
from matplotlib.figure import Figure

from fdmc_agents import leaderboard, make_policy, run_paper_algorithm, solve, upper_bound
from fdmc_gym import throughput

STYLES = {"bound": "k:", "sca": "C0o-", "decoupled": "C1s-", "half-duplex": "C2^-"}
READINGS = {0: "as printed", 30: "30 dB of isolation"}
THROUGHPUT = "throughput, bit/s/Hz"

Point = dict[str, Any]


class Plan(NamedTuple):
    drops: int
    powers_dbm: tuple[int, ...]
    users: tuple[int, ...]  # each way
    isolations_db: tuple[int, ...]
    paper_env: str  # where sca-paper runs


FULL = Plan(
    100, (16, 21, 26, 31, 36, 41, 46), (2, 4, 6, 10, 14), tuple(range(0, 81, 10)), "FDMC-v0"
)
QUICK = Plan(6, (16, 31, 46), (2, 6, 10), (0, 30, 70), "FDMC-Small-v0")


def measure(drops: int, bs_power_dbm: int, si_isolation_db: int, users: int) -> Point:
    """Two slots a drop, so that half duplex serves each direction once."""
    cell = {"bs_power_dbm": bs_power_dbm, "si_isolation_db": si_isolation_db}
    keywords = cell | {"n_downlink": users, "n_uplink": users, "episode_slots": 2}
    policies = ["sca", "decoupled", "half-duplex"]
    rows = leaderboard("FDMC-v0", policies, episodes=drops, keywords=keywords, progress=False).rows
    point = cell | {"users": users, "bound": rows[0]["bound"]}
    for row in rows:
        name = row["policy"]
        point[name] = row["throughput"]
        if name == "sca":
            point["full_duplex_share"] = row["full_duplex_share"]
        else:
            percents = (row["percent_of_sca" + end] for end in ("", "_high", "_low"))
            point[f"gain over {name}"] = [1e4 / max(percent, 1) - 100 for percent in percents]
    return point


def half_duplex_throughput(env: Any) -> float:
    """The mean of its two turns, both on the present slot."""
    observation, _ = env.reset(options={"split": "test", "episode": 0})
    policy, state, total = make_policy("half-duplex", env), None, 0.0
    for _ in range(2):
        action, state = policy.predict(observation, state)
        total += throughput(env.slot, env.decode_action(action))
    return total / 2


def run_algorithm_1(env_id: str, bs_power_dbm: int, si_isolation_db: int) -> Point:
    cell = {"bs_power_dbm": bs_power_dbm, "si_isolation_db": si_isolation_db}
    env: Any = gym.make(f"fdmc_gym:{env_id}", **cell).unwrapped
    env.reset(options={"split": "test", "episode": 0})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the statuses are printed
        run = run_paper_algorithm(env.slot)
    return cell | {
        "sca-paper": throughput(env.slot, run.allocation),
        "sca": throughput(env.slot, solve(env.slot, "sca")),
        "decoupled": throughput(env.slot, solve(env.slot, "decoupled")),
        "half-duplex": half_duplex_throughput(env),
        "bound": upper_bound(env.slot),
        "objectives": run.objectives,
        "statuses": run.statuses,
    }


def select(points: list[Point], **fixed: int) -> list[Point]:
    return [point for point in points if fixed.items() <= point.items()]


def draw_curves(axes: Any, points: list[Point], x: str, **labels: str) -> None:
    for name, style in STYLES.items():
        axes.plot(
            [p[x] for p in points], [p[name] for p in points], style, markersize=4, label=name
        )
    axes.set(ylabel=THROUGHPUT, **labels)


def figure_2(points: list[Point], runs: list[Point], env_id: str) -> Figure:
    figure = Figure(figsize=(14, 4), layout="constrained")
    *panels, one_slot = figure.subplots(1, 3)
    panels[1].sharey(panels[0])
    for axes, (isolation, reading) in zip(panels, READINGS.items(), strict=True):
        own = select(points, si_isolation_db=isolation, users=10)
        title = f"{reading}: means over the drops"
        draw_curves(axes, own, "bs_power_dbm", xlabel="base station's power, dBm", title=title)

    colours = {"sca": "C0", "sca-paper": "C3", "decoupled": "C1", "half-duplex": "C2"}
    for place, (name, colour) in enumerate(colours.items()):
        x = [index + 0.2 * (place - 1.5) for index in range(len(runs))]
        percents = [100 * run[name] / run["bound"] for run in runs]
        bars = one_slot.bar(x, percents, 0.2, color=colour, label=name)
        one_slot.bar_label(bars, fmt="%.0f", size=7)
    corners = [f"{run['bs_power_dbm']} dBm\n{run['si_isolation_db']} dB" for run in runs]
    one_slot.set_xticks(range(len(runs)), corners)
    one_slot.set(
        ylim=(0, 120), ylabel="% of the bound", title=f"Algorithm 1 on one slot of {env_id}"
    )
    one_slot.legend(ncols=4, loc="upper center", fontsize=8, columnspacing=1)
    return figure


def figure_3(points: list[Point]) -> Figure:
    figure = Figure(figsize=(10, 7), layout="constrained")
    for row, power in zip(figure.subplots(2, 2, sharey="row"), (31, 45), strict=True):
        for axes, (isolation, reading) in zip(row, READINGS.items(), strict=True):
            own = select(points, si_isolation_db=isolation, bs_power_dbm=power)
            draw_curves(
                axes, own, "users", xlabel="users each way", title=f"{power} dBm, {reading}"
            )
    return figure


def gains_figure(points: list[Point]) -> Figure:
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes, own = figure.subplots(), select(points, bs_power_dbm=46, users=10)
    isolation_db = [point["si_isolation_db"] for point in own]
    for name, claim, colour in (("decoupled", 30, "C1"), ("half-duplex", 86, "C2")):
        gain, low, high = zip(*(point[f"gain over {name}"] for point in own), strict=True)
        axes.plot(isolation_db, gain, "o-", color=colour, label=f"over {name}")
        axes.fill_between(isolation_db, low, high, color=colour, alpha=0.25)
        axes.axhline(claim, color=colour, linestyle="--", label=f"the paper's +{claim}%")
    axes.set(xlabel="isolation, dB", ylabel="gain of sca, %", title="46 dBm, with 95% intervals")
    return figure


def objective_figure(runs: list[Point], env_id: str) -> Figure:
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    for run in runs:
        ratios = [objective / run["bound"] for objective in run["objectives"]]
        label = f"{run['bs_power_dbm']} dBm, {READINGS[run['si_isolation_db']]}"
        axes.plot(range(1, len(ratios) + 1), ratios, "o-", label=label)
    axes.axhline(1, color="k", linestyle=":", label="upper bound")
    axes.set(xlabel="iteration", ylabel="relaxed objective / upper bound", xticks=range(1, 6))
    axes.set_title(f"Algorithm 1 on one slot of {env_id}")
    return figure


def report(points: list[Point], runs: list[Point]) -> None:
    for point in points:
        print(
            "{bs_power_dbm} dBm, {si_isolation_db:>2} dB, {users:>2} users: bound {bound:.2f}, "
            "sca {sca:.2f}, {full_duplex_share:.0%} in full duplex".format(**point),
            *(
                "| {:+.1f}% [{:.1f}, {:.1f}] over {}".format(*point[f"gain over {n}"], n)
                for n in ("decoupled", "half-duplex")
            ),
        )
    for run in runs:
        print(
            f"sca-paper at {run['bs_power_dbm']} dBm, {run['si_isolation_db']:>2} dB: "
            f"{run['sca-paper'] / run['bound']:.2%} of the bound, where sca has "
            f"{run['sca'] / run['bound']:.2%}. Steps: {', '.join(run['statuses'])}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few drops; sca-paper on a small cell")
    parser.add_argument("--out", type=Path, default=Path("results/paper"), metavar="DIR")
    arguments = parser.parse_args()
    plan = QUICK if arguments.quick else FULL

    cells = {(power, db, 10) for power in plan.powers_dbm for db in READINGS}
    cells |= {(power, db, k) for power in (31, 45) for db in READINGS for k in plan.users}
    cells |= {(46, db, 10) for db in plan.isolations_db}
    arguments.out.mkdir(parents=True, exist_ok=True)

    parallel = Parallel(n_jobs=2, verbose=5)
    points = parallel(delayed(measure)(plan.drops, *cell) for cell in sorted(cells))
    corners = [(power, db) for db in READINGS for power in (31, 46)]
    runs = parallel(delayed(run_algorithm_1)(plan.paper_env, *corner) for corner in corners)

    on_grid = [point for point in points if point["bs_power_dbm"] in plan.powers_dbm]
    figures = {
        "figure-2": figure_2(on_grid, runs, plan.paper_env),
        "figure-3": figure_3(points),
        "gains": gains_figure(points),
        "objective": objective_figure(runs, plan.paper_env),
    }
    for name, figure in figures.items():
        figure.axes[0].legend(fontsize=9)
        for axes in figure.axes:
            axes.grid(alpha=0.3)
        figure.savefig(arguments.out / f"{name}.png")
    report(points, runs)
    print(f"The figures are in {arguments.out}.")


if __name__ == "__main__":
    main()
