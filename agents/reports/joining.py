"""Joining the results of several folders, such as those of a cluster's array jobs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fdmc_gym.files.atomic import atomic_write

from ..benchmark.equivalent_rate import EquivalentRateScoring, store_utility
from ..benchmark.fingerprints import policy_print
from ..benchmark.results import Results, place_of
from ..benchmark.store import Series


def joined_tables(folders: Sequence[tuple[Path, Sequence[Results]]]) -> list[Results]:
    """Tables of the same scenario and episodes become one, with each policy once."""
    joined: list[Results] = []
    for folder, tables in folders:
        for table in tables:
            same = (place for place, other in enumerate(joined) if _can_join(other, table))
            if (place := next(same, None)) is None:
                joined.append(table)
            else:
                joined[place] = _joined(joined[place], table, folder)
    return joined


def copy_series(tables: Sequence[Results], out: Path) -> None:
    """Copy the tables' episodes, so that `out` can be resumed and reported like any folder."""
    for table in tables:
        store_utility(table.scoring, table.split, table.episodes, out)
        for source in filter(None, (series.folder for series in table.series)):
            target = out / "episodes" / source.name
            target.mkdir(parents=True, exist_ok=True)
            for path in source.glob("*.json"):
                if not (target / path.name).exists():
                    with atomic_write(target / path.name) as stream:
                        stream.write(path.read_bytes())


def _can_join(one: Results, other: Results) -> bool:
    """A description cannot show every edit to a user's function, and a release may change the
    reference. So the yardsticks that both have played must have the same scores."""
    if place_of(one) != place_of(other):
        return False
    pairs = [
        (series, other.yardsticks[kind])
        for kind, series in one.yardsticks.items()
        if kind in other.yardsticks
        and not (one.failure_of(series) or other.failure_of(other.yardsticks[kind]))
    ]
    if not pairs:
        return _channels(one) == _channels(other)
    return all(a.name == b.name and a.plays_like(b, one.episodes) for a, b in pairs)


def _channels(table: Results) -> set[str | None]:
    return {series.header.get("channel") for series in table.series if series.records}


def _joined(first: Results, second: Results, folder: Path) -> Results:
    """If a label names another policy in the second, that row gets the folder's name too."""
    policies, notes, prints = dict(first.policies), dict(first.notes), dict(first.prints)
    for label, seeds in second.policies.items():
        name = label
        while name in policies and not _is_same(policies[name], seeds, first.episodes):
            name = f"{name} ({folder.name})"
        if name not in policies or any(map(first.failure_of, policies[name])):
            policies[name], notes[name] = seeds, second.notes[label]
            prints[name] = second.print_of(label)
    played = {kind: own for kind, own in first.yardsticks.items() if not first.failure_of(own)}
    has_utility = isinstance(first.scoring, EquivalentRateScoring)
    return replace(
        first,
        policies=policies,
        yardsticks=first.yardsticks | second.yardsticks | played,
        notes=notes,
        own_scoring=first.scoring if has_utility else second.scoring,
        baseline=first.baseline or second.baseline,
        plotted=list(dict.fromkeys([*first.plotted, *second.plotted])),
        prints=prints,
    )


def _is_same(one: list[Series], other: list[Series], episodes: Sequence[int]) -> bool:
    """By their scores, or by what identifies them where one of them is unfinished."""
    if all(series.records.keys() >= set(episodes) for series in (*one, *other)):
        pairs = zip(one, other, strict=False)
        return len(one) == len(other) and all(a.plays_like(b, episodes) for a, b in pairs)
    prints = policy_print(one), policy_print(other)
    return None in prints or prints[0] == prints[1]
