"""What one table is made from, and how a folder remembers it."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fdmc_gym.files.atomic import atomic_write
from fdmc_gym.objectives.base import Scoring

from ..runtime.console import counted
from .equivalent_rate import stored_scoring
from .fingerprints import policy_print
from .marks import notes_on_marks
from .protocol import MAX_EPISODES
from .scoring import reference_of, scoring_of, yardstick_names
from .store import NewerFormat, Notify, Series, read_versioned, stored_series
from .sweep import Point

TABLES_NAME, TABLES_VERSION = "tables.json", 2

Description = dict[str, Any]  # one table in tables.json


@dataclass(frozen=True)
class Results:
    """The series of one table. Its yardsticks are the series that percents are taken of."""

    env: str
    scenario: dict[str, Any]
    episodes: Sequence[int]
    policies: dict[str, list[Series]]  # by label, with one series for each training seed
    yardsticks: dict[str, Series]  # by their keys in `yardstick_names`
    notes: dict[str, list[str]]  # by label
    own_scoring: Scoring | None = None  # it may know more than the scenario's description does
    idle: Sequence[str] = ()  # keywords that were set and could not act
    split: str = "test"
    baseline: str | None = None  # a label, which percents are also taken of
    point: Point | None = None  # in a sweep or a curve
    plotted: Sequence[str] = ()  # more columns to draw against the point's value
    prints: Mapping[str, str | None] = field(default_factory=dict)  # by label: see `print_of`

    @property
    def scoring(self) -> Scoring:
        return self.own_scoring or scoring_of(self.scenario)

    @property
    def series(self) -> list[Series]:
        return [*self.yardsticks.values(), *(s for own in self.policies.values() for s in own)]

    @property
    def releases(self) -> list[str]:
        return sorted({release for series in self.series for release in series.releases})

    def print_of(self, label: str) -> str | None:
        """A figure joins a label's points by a line only where this is the same."""
        return self.prints.get(label) or policy_print(self.policies[label])

    def notes_of(self, label: str) -> list[str]:
        return [*self.notes.get(label, ()), *notes_on_marks(label, self.policies[label])]

    def failure_of(self, series: Series) -> str | None:
        if missing := sum(episode not in series.records for episode in self.episodes):
            return series.failure or f"{counted(missing, 'stored episode')} lost: play it again"
        return None


def remember(tables: Sequence[Results], out: Path) -> int:
    """Write the tables into the folder's tables.json. Each takes the place of the last table on
    the same episodes of its id and scenario. Returns how many other scenarios the folder has."""
    old, new = remembered(out, lambda _: None), list(map(_described, tables))
    by_place: dict[str, list[Description]] = defaultdict(list)
    for table, description in zip(tables, new, strict=True):
        by_place[place_of(table)].append(description)
    _mark_earlier_policies(old, tables, out)
    order = {place_of(_from_description(own, {})): [own] for own in old}
    kept = [description for own in (order | by_place).values() for description in own]
    with atomic_write(out / TABLES_NAME) as stream:
        content = {"format_version": TABLES_VERSION, "tables": kept}
        stream.write(json.dumps(content, indent=1).encode())

    def world(table: Description) -> str:
        parts = table["env"], table["scenario"], table.get("split", "test")
        return json.dumps(parts, sort_keys=True)

    return len(set(map(world, kept)) - set(map(world, new)))


def place_of(table: Results) -> str:
    """Text that is the same for tables of the same episodes, scenario and point."""
    point: Any = table.point and (table.point.key, table.point.value, table.point.is_curve)
    if table.point and table.point.key == "objective" and "utility" in table.scenario:
        point = "objective"  # the scenario tells which utility it is, whatever its name was
    parts = table.env, table.scenario, table.split, list(table.episodes), point
    return json.dumps(parts, sort_keys=True)


def _mark_earlier_policies(old: list[Description], new: Sequence[Results], out: Path) -> None:
    """If a label scores otherwise at a point than it did, its other stored points belong to an
    earlier policy, and get another print. That shows changes which no digest does, such as a new
    training run for a curve, or an edit to a file that a policy reads."""
    stored = [(own, _from_description(own, {})) for own in old if own.get("point")]
    replacements = {place_of(table): table for table in new}
    for _, before in stored:
        if (now := replacements.get(place_of(before))) is None:
            continue
        for label in before.policies:
            if _has_changed_unseen(label, before, now, out):
                for description, other in stored:
                    is_same_print = other.prints.get(label) == before.prints.get(label)
                    if is_same_print and _run_of(other) == _run_of(before):
                        description.setdefault("prints", {})[label] = before.policies[label][0].key


def _run_of(table: Results) -> tuple[str, Point | None]:
    return table.env, table.point and table.point._replace(value=None)


def _has_changed_unseen(label: str, before: Results, now: Results, out: Path) -> bool:
    if label not in now.policies or before.prints.get(label) not in (None, now.print_of(label)):
        return False
    earlier, later = before.policies[label], now.policies[label]
    for series in earlier:
        series.folder = out / "episodes" / series.key[:20]
        series.load(now.episodes, lambda _: None)
    if any(map(now.failure_of, [*earlier, *later])):
        return False
    return not all(any(one.plays_like(other, now.episodes) for other in later) for one in earlier)


def _described(table: Results) -> Description:
    def brief(series: Series) -> dict[str, Any]:
        return {"key": series.key, "policy": series.header["policy"], "failure": series.failure}

    return {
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
        "plotted": table.plotted,
        "prints": table.prints,
    }


def remembered(out: Path, on_damage: Callable[[Path], None]) -> list[Description]:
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

    in_a_table = {series for table in tables for series in table.series}
    swept = [(table.scenario, table.split) for table in tables if table.point]
    groups: dict[str, list[Series]] = defaultdict(list)
    for series in by_key.values():
        world = series.header["scenario"], *map(series.header.get, ("channel", "split"))
        groups[json.dumps(world, sort_keys=True)].append(series)
    for group in groups.values():
        is_first_release = any("identity" not in s.header for s in set(group) - in_a_table)
        # A user's function starts new series in every run, which must not repeat a sweep's tables.
        is_swept = (group[0].header["scenario"], group[0].header.get("split", "test")) in swept
        if is_first_release or (in_a_table.isdisjoint(group) and not is_swept):
            tables += _unlabelled(group)
    for place, table in enumerate(tables):
        scoring = stored_scoring(table.scenario, table.split, table.episodes, folder, damaged.add)
        tables[place] = replace(table, own_scoring=scoring)

    for path in sorted(damaged):
        notify(f"{path} is damaged, and is left out.")
    hidden = set(by_key.values()) - {series for table in tables for series in table.series}
    if left_out := sum(series.header["policy"] is not None for series in hidden):
        notify(f"The folder holds {left_out} more series from earlier runs. --all shows them.")
    return sorted(tables, key=lambda table: table.env) if not described else tables


def _from_description(table: Description, by_key: dict[str, Series]) -> Results:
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
        idle=table.get("idle", ()),
        split=table.get("split", "test"),
        baseline=table.get("baseline"),
        point=Point(*table["point"]) if table.get("point") else None,
        plotted=list(table.get("plotted", ())),
        prints=dict(table.get("prints", {})),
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
        if "reference" in names and all("revision" not in series.header for series in present):
            names["reference"] = _reference_until_1_2(scenario)
        yardsticks = {kind: newest[name] for kind, name in names.items() if name in newest}
        notes = {label: series.header.get("notes", []) for label, (series,) in policies.items()}
        split = rows[0].header.get("split", "test")
        yield Results(env, scenario, episodes, policies, yardsticks, notes, split=split)


def _reference_until_1_2(scenario: Mapping[str, Any]) -> str | None:
    """With uncertain CSI on Shannon's link, it was the reference for exact CSI, on a forecast."""
    exact = {**scenario, "report_delay_slots": 0, "report_error_db": None}
    name = reference_of(exact)
    return "sca-mean" if name == "sca" and exact != scenario else name
