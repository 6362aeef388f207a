"""Comparing policies: names become specs, specs are played, and results become a report."""

import os
import shlex
import shutil
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fdmc_gym import checks
from fdmc_gym.env import make_env
from fdmc_gym.scenario import Scenario, make_scenario

from .benchmark.protocol import PROTOCOL, chosen_episodes
from .benchmark.results import TABLES_NAME, remember, stored_results
from .benchmark.runs import Benchmark
from .benchmark.store import Series
from .benchmark.sweep import sweep_points
from .loading.factories import registered_id
from .loading.loader import specs_of
from .loading.names import split_label
from .loading.specs import PolicySpec
from .objectives.episode_bound import check_boundable
from .policies.table import POLICIES
from .reports.ranking import Row
from .reports.report import Leaderboard, episode_rows, save_report
from .runtime.console import counted, progress_bar
from .runtime.folders import claimed_folder
from .runtime.libraries import extra_hint, has_extra
from .runtime.workers import check_workers, open_workers

Name = str | os.PathLike[str]


def leaderboard(
    env: str | Sequence[str] | None = None,
    policies: Name | Sequence[Name] | Mapping[str, Any] | None = None,
    *,
    episodes: int | None = None,
    keywords: Mapping[str, Any] | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    out: Name | None = None,
    progress: bool = True,
    fresh: bool = False,
    bound: bool = True,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    baseline: str | None = None,
    split: str = "test",
) -> Leaderboard:
    """Rank policies on the same test episodes of `env`: one id or several, by default FDMC-v0.

    `policies` are names as `make_policy` takes them, or "LABEL=A,B,C" for one agent's training
    seeds. Or they are a dict from labels to names, entries, live models, factories, or lists of
    those. Each plays so many `episodes`, by default 100, with a bar unless `progress` is False.
    `keywords` change the scenario. A `seed` other than 0 picks other test episodes. Work is
    spread over `jobs` processes (-1: one per core), or over the Dask cluster at `scheduler`.
    With `out`, episodes are stored there as they finish, and so is the report. `fresh` reuses
    none of them. `bound=False` leaves out the bound, or a network's `central`.

    `sweep={"bs_power_dbm": [20, 30, 40]}` makes a table for each value of one keyword, and with
    `out` a figure. `baseline` is the label of a row that percents are also taken of.
    `split="validation"` plays other episodes than the test's, for choosing among models.
    """
    check_workers(jobs, scheduler)
    fresh, bound = checks.boolean("fresh", fresh), checks.boolean("bound", bound)
    folder = None if out is None else checks.path("out", out)
    points = sweep_points(sweep, keywords, episodes, seed, split)
    benchmark, tables, notes = Benchmark(folder, split), [], []
    for env_id in _ids(env):
        scenarios = [make_scenario(env_id, own) for own, _ in points]
        numbers = [chosen_episodes(scenario, episodes, seed, split) for scenario in scenarios]
        for scenario, own in zip(scenarios, numbers, strict=True):
            make_env(scenario)  # refuses a channel too large to hold
            if bound:
                check_boundable(scenario)
            if len(own) < (episodes or PROTOCOL.test_episodes):
                length = counted(scenario.episode_slots, "slot")
                notes.append(f"The trace holds {counted(len(own), 'episode')} of {length}.")
        given = _by_label(_default_policies(scenarios, notes) if policies is None else policies)
        _check_baseline(baseline, given)
        specs = {
            label: _at_each_point(partial(specs_of, label, own, split), scenarios, numbers)
            for label, own in given.items()
        }
        for place, (_, point) in enumerate(points):
            here = {label: own[place] for label, own in specs.items()}
            playing = {label: own for label, own in here.items() if isinstance(own, list)}
            table = benchmark.enter(env_id, scenarios[place], numbers[place], playing, bound)
            for label, reason in here.items():
                if isinstance(reason, ValueError):
                    table.policies[label] = [Series.start(None, {"policy": label})]
                    table.policies[label][0].failure = str(reason)
            tables.append(replace(table, baseline=baseline, point=point))

    with claimed_folder(folder) if folder else nullcontext():
        with open_workers(jobs, scheduler) as run, progress_bar(progress) as bar:
            for note in dict.fromkeys(notes):
                bar.console.print(note)
            benchmark.play(run, bar, fresh, compile_here=scheduler is None)
        board = Leaderboard(tables)
        if folder:
            others = remember(tables, folder)
            save_report(board, folder)
            if others:
                warnings.warn(
                    f"The tables in {folder} now show this run alone. The results of "
                    f"{counted(others, 'other scenario')} are kept, and this command shows them "
                    f"all: fdmc report {shlex.quote(str(folder))}",
                    stacklevel=2,
                )
    return board


def report(folder: Path, out: Path, every_series: bool, baseline: str | None = None) -> Leaderboard:
    """Save the tables and plots again, from the folder's stored results alone."""
    tables = stored_results(folder, warnings.warn, every_series)
    _check_baseline(baseline, {label: 0 for table in tables for label in table.policies})
    board = Leaderboard([replace(table, baseline=baseline or table.baseline) for table in tables])
    with claimed_folder(out):
        table, kept = out / "leaderboard.csv", out / "leaderboard-with-labels.csv"
        if (
            table.exists()
            and not kept.exists()
            and not (out / TABLES_NAME).exists()
            and out == folder
        ):
            shutil.copy(table, kept)  # nothing else there holds its labels
        save_report(board, out)
    return board


def episode_results(source: Leaderboard | Name) -> list[Row]:
    """A dict for each policy, training seed and episode of `source`: a leaderboard or its folder.

    Ready for `pandas.DataFrame`. docs/leaderboard.md lists the keys.
    """
    if isinstance(source, Leaderboard):
        return episode_rows(source)
    return episode_rows(stored_results(checks.path("source", source), warnings.warn))


def _ids(env: Any) -> list[str]:
    ids = _listed("env", "FDMC-v0" if env is None else env)
    return list(dict.fromkeys(registered_id(str(env_id)) for env_id in ids))


def _check_baseline(baseline: Any, labels: Collection[str]) -> None:
    if baseline is not None and (not isinstance(baseline, str) or baseline not in labels):
        raise ValueError(
            f"The baseline {baseline!r} is not a row. Add it to the policies, or choose from: "
            f"{', '.join(labels)}."
        )


def _at_each_point(
    make: Callable[[Scenario, range], list[PolicySpec]],
    scenarios: list[Scenario],
    numbers: list[range],
) -> list[list[PolicySpec] | ValueError]:
    """A policy's specs, or why it cannot play there. One that can play nowhere is a mistake."""
    made: list[Any] = []
    for scenario, episodes in zip(scenarios, numbers, strict=True):
        try:
            made.append(make(scenario, episodes))
        except ValueError as error:
            made.append(error)
    if all(isinstance(own, ValueError) for own in made):
        raise made[0]
    return made


def _default_policies(scenarios: list[Scenario], notes: list[str]) -> list[str]:
    names = []
    for name, entry in POLICIES.items():
        if any(not entry.obstacle(own) and entry.by_default(own) for own in scenarios):
            if entry.extra and not has_extra(entry.extra):
                notes.append(f"Skipping {name}. {extra_hint(entry.extra, 'It')}")
            else:
                names.append(name)
    return names


def _by_label(policies: Any) -> Mapping[str, Any]:
    by_label = policies if isinstance(policies, Mapping) else _labelled(policies)
    for label in _listed("policies", list(by_label)):
        if not isinstance(label, str) or not label:
            raise TypeError(f"The keys of policies are labels, such as 'mine', not {label!r}.")
    return by_label


def _labelled(names: Any) -> dict[str, list[str]]:
    labelled: dict[str, list[str]] = {}
    for name in _listed("policies", names):
        if not isinstance(name, str | os.PathLike):
            raise TypeError(
                f"policies in a list must be names or paths, not {type(name).__name__}. "
                'Give a model or a factory in a dict, with a label: {"mine": model}.'
            )
        label, seeds = split_label(os.fspath(name))
        if labelled.setdefault(label, seeds) != seeds:
            raise ValueError(
                f"Two policies are labelled {label!r}. Give each its own: LABEL=POLICY."
            )
    return labelled


def _listed(name: str, value: Any) -> list[Any]:
    if isinstance(value, str | os.PathLike):
        return [value]
    if not isinstance(value, Sequence):
        hint = ' For a model, give {"mine": model}.' * (name == "policies")
        raise TypeError(
            f"{name} must be a name or a list of names, not {type(value).__name__}.{hint}"
        )
    if not value:
        raise ValueError(f"{name} is empty. Name at least one.")
    return list(value)
