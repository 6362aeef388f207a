"""Plays the manual's leaderboards, and writes their tables into the manual.

    python benchmarks/results.py play --trace city.npz   # about 90 CPU minutes; it resumes
    python benchmarks/results.py play FDMC-v0            # only the named leaderboards
    python benchmarks/results.py write

`play` keeps each leaderboard's CSV in benchmarks/leaderboards/. `write` needs only those, and
replaces what lies between `<!-- table: NAME -->` and `<!-- end -->` in any page.
"""

import argparse
import csv
import re
import shutil
from pathlib import Path
from typing import Any, NamedTuple

from fdmc_agents import leaderboard
from fdmc_agents.benchmark.scoring import reference_of
from fdmc_gym.scenario import make_scenario

ROOT = Path(__file__).parents[1]
STORED = ROOT / "benchmarks" / "leaderboards"
PAGES = ROOT / "README.md", ROOT / "docs" / "results.md"
TABLE = re.compile(r"(<!-- table: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)
AWAY_EPISODES = 20

Row = dict[str, str]


class Task(NamedTuple):
    state: str
    policies: str  # besides the reference and credit-pg
    columns: str = "throughput jain_index"


SUM_RATE = "ppo greedy decoupled half-duplex round-robin random"
MINIMUMS = "score throughput missed_percent"
TASKS = {
    "FDMC-v0": Task("solved", f"optimal downlink-only {SUM_RATE}"),
    "FDMC-Small-v0": Task("solved", SUM_RATE),
    "FDMC-Paper-v0": Task("solved", SUM_RATE),
    "FDMC-Fair-v0": Task(
        "solved", "ppo sca half-duplex round-robin", "geometric_mean_rate jain_index"
    ),
    "FDMC-Energy-v0": Task("solved", "sca round-robin", "score throughput power_w"),
    "FDMC-QoS-v0": Task("nearly solved", "sca round-robin", MINIMUMS),
    "FDMC-Traffic-v0": Task(
        "nearly solved", "ppo sca-myopic sca round-robin", "throughput loss_percent delay_ms"
    ),
    "FDMC-LongTerm-v0": Task("open for learning", "sca-myopic sca round-robin", MINIMUMS),
    "FDMC-Mobile-v0": Task("open", "ppo sca-mean sca round-robin"),
    "FDMC-Outage-v0": Task("open", "sca-myopic round-robin", MINIMUMS),
    "FDMC-Modem-v0": Task(
        "open", "genie sca-olla round-robin", "geometric_mean_rate blocks_lost_percent"
    ),
    "FDMC-Network-v0": Task(
        "open", "central ppo sca-backoff half-duplex sca", "geometric_mean_rate jain_index"
    ),
}
CITY = {"episode_slots": 5}  # and the trace, whose drops are that long
AWAY: dict[str, tuple[str, str, dict[str, Any]]] = {  # id, the words for the table, keywords
    "sum-rate-city": ("FDMC-v0", "ray-traced city", CITY),
    "fair-city": ("FDMC-Fair-v0", "ray-traced city", CITY),
    "energy-low-power": (
        "FDMC-Energy-v0",
        "budgets of 10 and 0 dBm",
        {"bs_power_dbm": 10, "uplink_power_dbm": 0},
    ),
    "qos-city": ("FDMC-QoS-v0", "ray-traced city", CITY),
    "traffic-city": ("FDMC-Traffic-v0", "ray-traced city", CITY),
    "long-term-slow": ("FDMC-LongTerm-v0", "10 km/h", {"speed_kmh": 10}),
    "mobile-slow": ("FDMC-Mobile-v0", "10 km/h", {"speed_kmh": 10}),
    "outage-slow": ("FDMC-Outage-v0", "10 km/h", {"speed_kmh": 10}),
    "modem-slow": ("FDMC-Modem-v0", "10 km/h", {"speed_kmh": 10}),
    "modem-fast": ("FDMC-Modem-v0", "60 km/h", {"speed_kmh": 60}),
    "modem-flatter": ("FDMC-Modem-v0", "delay spread of 300 ns", {"delay_spread_s": 3e-7}),
    "network-small-cells": ("FDMC-Network-v0", "radius of 250 m", {"outer_radius_m": 250}),
}
COLUMNS = {  # heading and format
    "score": ("score", ".2f"),
    "throughput": ("bit/s/Hz", ".2f"),
    "jain_index": ("Jain", ".2f"),
    "geometric_mean_rate": ("geometric mean rate", ".3f"),
    "power_w": ("power, W", ".3f"),
    "missed_percent": ("missed, %", ".1f"),
    "loss_percent": ("loss, %", ".1f"),
    "delay_ms": ("delay, ms", ".2f"),
    "blocks_lost_percent": ("blocks lost, %", ".1f"),
}


def play(name: str, trace: Path | None, jobs: int) -> None:
    out, options = Path("results/manual") / name, {}
    if name in TASKS:
        env_id, policies = name, ["credit-pg", *TASKS[name].policies.split()]
    else:
        (env_id, _, keywords), policies = AWAY[name], ["credit-pg"]
        if keywords is CITY and trace is None:
            print(f"{name} needs --trace, so its stored table stays.")
            return
        keywords = keywords | ({"trace": trace} if keywords is CITY else {})
        options = {"keywords": keywords, "episodes": AWAY_EPISODES, "bound": False}
    policies.insert(0, reference_of(make_scenario(env_id, {}).describe()))
    print(board := leaderboard(env_id, policies, jobs=jobs, out=out, progress=False, **options))
    if board.failures:
        raise SystemExit(f"A policy failed in {name}, so its stored table stays.")
    STORED.mkdir(exist_ok=True)
    shutil.copy(out / "leaderboard.csv", STORED / f"{name}.csv")


def stored(name: str) -> dict[str, Row]:
    with (STORED / f"{name}.csv").open(encoding="utf-8-sig", newline="") as stream:
        return {row["policy"]: row for row in csv.DictReader(stream)}


def percent(row: Row, of: str, with_interval: bool = True) -> str:
    value, low, high = (row[f"percent_of_{of}{end}"] for end in ("", "_low", "_high"))
    if not value:
        return ""
    if row["policy"] in (row.get(of), of):
        return "100"
    interval = f" [{float(low):.2f}, {float(high):.2f}]" if with_interval else ""
    return f"{float(value):.2f}{interval}"


def ceiling_of(env_id: str) -> str:
    return "central" if "Network" in env_id else "bound"


def markdown(heading: list[str], n_text_columns: int, rows: list[list[str]]) -> str:
    rule = ["---"] * n_text_columns + ["--:"] * (len(heading) - n_text_columns)
    lines = ["| " + " | ".join(cells) + " |" for cells in (heading, *rows)]
    return "\n".join([lines[0], "|" + "|".join(rule) + "|", *lines[1:]]) + "\n"


def task_table(env_id: str) -> str:
    rows, columns, ceiling = stored(env_id), TASKS[env_id].columns.split(), ceiling_of(env_id)
    reference = rows["credit-pg"]["reference"]
    heading = ["policy", f"% of `{reference}`", f"% of {ceiling}"]
    cells = [
        [
            f"`{name}`" + r" \*" * (row["sees_network"] == "True" or name == "genie"),
            percent(row, "reference"),
            percent(row, ceiling, with_interval=name == reference),
            *(format(float(row[column]), COLUMNS[column][1]) for column in columns),
        ]
        for name, row in rows.items()
    ]
    return markdown(heading + [COLUMNS[column][0] for column in columns], 1, cells)


def ids_table() -> str:
    cells = []
    for env_id, task in TASKS.items():
        rows = stored(env_id)
        best_two = rows[rows["credit-pg"]["reference"]], rows["credit-pg"]
        shares = (percent(row, ceiling_of(env_id), with_interval=False) for row in best_two)
        cells.append([f"`{env_id}`", task.state, f"`{best_two[0]['policy']}`", *shares])
    return markdown(["id", "state", "reference", "its score", "`credit-pg`, our agent"], 3, cells)


def away_table() -> str:
    cells = []
    for name, (env_id, words, _) in AWAY.items():
        home = percent(stored(env_id)["credit-pg"], "reference", with_interval=False)
        cells.append([f"`{env_id}`", words, home, percent(stored(name)["credit-pg"], "reference")])
    return markdown(["id", "away from home", "at home", "away"], 2, cells)


def with_tables(page: str) -> str:
    def table(name: str) -> str:
        summaries = {"ids": ids_table, "away": away_table}
        return summaries[name]() if name in summaries else task_table(name)

    return TABLE.sub(lambda found: f"{found[1]}\n{table(found[2])}\n{found[3]}", page)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("step", choices=("play", "write"), nargs="?", default="write")
    parser.add_argument("names", nargs="*", help=f"of {', '.join([*TASKS, *AWAY])}; default: all")
    parser.add_argument("--trace", type=Path, help="ray-traced channels, for the city's rows")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--tiny", action="store_true", help="only check that the pages are current")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {*TASKS, *AWAY}:
        parser.error(f"there is no leaderboard {min(unknown)}. --help lists them.")
    if arguments.step == "play":
        for name in arguments.names or [*TASKS, *AWAY]:
            play(name, arguments.trace, arguments.jobs)
        return
    for path in PAGES:
        page = path.read_text("utf-8")
        if not arguments.tiny:
            path.write_text(with_tables(page), "utf-8")
        elif page != with_tables(page):
            raise SystemExit(f"{path.name} differs from the stored leaderboards. Run `write`.")
        print(f"{path.name} has the stored figures.")


if __name__ == "__main__":
    main()
