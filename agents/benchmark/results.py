"""What one table is made from, and how a folder remembers it."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fdmc_gym.files.atomic import atomic_write
from fdmc_gym.objectives.base import Scoring

from ..runtime.console import counted
from .marks import notes_on_marks
from .protocol import MAX_EPISODES
from .scoring import scoring_of, yardstick_names
from .store import NewerFormat, Notify, Series, read_versioned, stored_series
from .sweep import Point

TABLES_NAME, TABLES_VERSION = "tables.json", 1


@dataclass(frozen=True)
class Results:
    env: str
    scenario: dict[str, Any]
    episodes: Sequence[int]
    policies: dict[str, list[Series]]  # by label, with one for each training seed
    yardsticks: dict[str, Series]  # by their keys in `yardstick_names`
    notes: dict[str, list[str]]  # by label
    idle: Sequence[str] = ()  # keywords that were set and could not act
    split: str = "test"
    baseline: str | None = None  # a label, which percents are also taken of
    point: Point | None = None  # in a sweep

    @property
    def scoring(self) -> Scoring:
        return scoring_of(self.scenario)

    @property
    def releases(self) -> list[str]:
        return sorted({release for series in _series_in([self]) for release in series.releases})

    def notes_of(self, label: str) -> list[str]:
        return [*self.notes.get(label, ()), *notes_on_marks(label, self.policies[label])]

    def failure_of(self, series: Series) -> str | None:
        if missing := sum(episode not in series.records for episode in self.episodes):
            return series.failure or f"{counted(missing, 'stored episode')} lost: play it again"
        return None


def remember(tables: Sequence[Results], out: Path) -> int:
    """Each takes the place of the last table on the same episodes of its id and scenario.

    Returns how many other scenarios the folder remembers."""

    def brief(series: Series) -> dict[str, Any]:
        return {"key": series.key, "policy": series.header["policy"], "failure": series.failure}

    def world(table: dict[str, Any]) -> str:
        parts = table["env"], table["scenario"], table.get("split", "test")
        return json.dumps(parts, sort_keys=True)

    def place(table: dict[str, Any]) -> str:
        return json.dumps([world(table), table["episodes"], table.get("point")], sort_keys=True)

    new = [
        {
            "env": table.env,
            "scenario": table.scenario,
            "episodes": {"first": table.episodes[0], "count": len(table.episodes)},
            "policies": {label: list(map(brief, own)) for label, own in table.policies.items()},
            "yardsticks": {kind: brief(own) for kind, own in table.yardsticks.items()},
            "notes": table.notes,
            "idle": table.idle,
            "split": table.split,
            "baseline": table.baseline,
            "point": table.point,
        }
        for table in tables
    ]
    kept = {place(table): table for table in [*remembered(out, lambda _: None), *new]}
    content = {"format_version": TABLES_VERSION, "tables": list(kept.values())}
    with atomic_write(out / TABLES_NAME) as stream:
        stream.write(json.dumps(content, indent=1).encode())
    return len(set(map(world, kept.values())) - set(map(world, new)))


def remembered(out: Path, on_damage: Callable[[Path], None]) -> list[dict[str, Any]]:
    path = out / TABLES_NAME
    try:
        tables = read_versioned(path, TABLES_VERSION)["tables"] if path.exists() else []
        for table in tables:  # people edit this file
            _from_description(table, {})
        return tables
    except NewerFormat:
        raise
    except (ValueError, LookupError, TypeError, AttributeError):
        on_damage(path)
        return []


def stored_results(folder: Path, notify: Notify, every_series: bool = False) -> list[Results]:
    """The remembered tables, and more for the series that never had one. Changes no file."""
    damaged: set[Path] = set()
    by_key = {series.key: series for series in stored_series(folder, damaged.add)}
    if not by_key:
        raise ValueError(f"{folder} holds no results. Name the --out of `fdmc leaderboard`.")
    for series in by_key.values():
        series.load(series.stored_episodes(), damaged.add)
    described = [] if every_series else remembered(folder, damaged.add)
    tables = [_from_description(description, by_key) for description in described]

    in_a_table = set(_series_in(tables))
    groups: dict[str, list[Series]] = defaultdict(list)
    for series in by_key.values():
        world = series.header["scenario"], *map(series.header.get, ("channel", "split"))
        groups[json.dumps(world, sort_keys=True)].append(series)
    for group in groups.values():
        is_first_release = any("identity" not in s.header for s in set(group) - in_a_table)
        if is_first_release or in_a_table.isdisjoint(group):
            tables += _unlabelled(group)

    for path in sorted(damaged):
        notify(f"{path} is damaged, and is left out.")
    hidden = set(by_key.values()) - set(_series_in(tables))
    if left_out := sum(series.header["policy"] is not None for series in hidden):
        notify(f"The folder holds {left_out} more series from earlier runs. --all shows them.")
    return sorted(tables, key=lambda table: table.env) if not described else tables


def _from_description(table: dict[str, Any], by_key: dict[str, Series]) -> Results:
    def find(brief: dict[str, Any]) -> Series:
        series = by_key.get(brief["key"]) or Series(brief)
        series.failure = series.failure or brief["failure"]
        return series

    first, count = table["episodes"]["first"], table["episodes"]["count"]
    policies = {label: list(map(find, own)) for label, own in table["policies"].items()}
    yardsticks = {kind: find(own) for kind, own in table["yardsticks"].items()}
    notes = {  # a label that was edited finds its notes in its series
        label: table["notes"].get(label, own[0].header.get("notes", []))
        for label, own in policies.items()
    }
    episodes = range(first, first + count)
    return Results(
        table["env"],
        table["scenario"],
        episodes,
        policies,
        yardsticks,
        notes,
        table.get("idle", ()),
        table.get("split", "test"),
        table.get("baseline"),
        Point(*table["point"]) if table.get("point") else None,
    )


def _unlabelled(group: list[Series]) -> Iterator[Results]:
    """A table for each set of episodes that a policy played, with all who played at least those."""
    blocks: dict[tuple[Series, int], list[int]] = defaultdict(list)
    for series in group:
        for episode in sorted(series.records) if series.header["policy"] else []:
            blocks[series, episode // MAX_EPISODES].append(episode)
    for episodes in sorted(set(map(tuple, blocks.values())), key=lambda e: (-len(e), e)):
        present = [series for series in group if series.records.keys() >= set(episodes)]
        rows = [series for series in present if series.header["policy"]]
        uses = Counter(series.name for series in rows)
        policies = {s.name + f" ({s.key[:6]})" * (uses[s.name] > 1): [s] for s in rows}
        newest = {series.header["policy"]: series for series in reversed(present)}
        env, scenario = rows[0].header["env"], rows[0].header["scenario"]
        names = yardstick_names(scenario)
        yardsticks = {kind: newest[name] for kind, name in names.items() if name in newest}
        notes = {label: series.header.get("notes", []) for label, (series,) in policies.items()}
        split = rows[0].header.get("split", "test")
        yield Results(env, scenario, episodes, policies, yardsticks, notes, split=split)


def _series_in(tables: Sequence[Results]) -> Iterator[Series]:
    for table in tables:
        yield from table.yardsticks.values()
        for seeds in table.policies.values():
            yield from seeds
