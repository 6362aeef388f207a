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

from .benchmark.equivalent_rate import store_utility
from .benchmark.protocol import PROTOCOL, chosen_episodes
from .benchmark.results import TABLES_NAME, Results, remember, stored_results
from .benchmark.runs import Benchmark
from .benchmark.store import Series
from .benchmark.sweep import Point, curve_members, shared_arguments, sweep_points
from .loading.arguments import default_policies, listed, listed_ids, policies_by_label
from .loading.loader import specs_of
from .loading.specs import PolicySpec
from .objectives.episode_bound import check_boundable
from .reports.joining import copy_series, joined_tables
from .reports.ranking import CSV_FIELDS, NOT_NUMBERS, Row
from .reports.report import EPISODE_FIELDS, Leaderboard, episode_rows, save_report
from .runtime.console import counted, progress_bar
from .runtime.folders import claimed_folder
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
    plot: str | Sequence[str] | None = None,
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
    `out` a figure. A tuple of keywords, such as `("n_downlink", "n_uplink")`, gives each the same
    value. `plot` names more columns to draw against the value, such as "decision_ms".
    `baseline` is the label of a row that percents are also taken of.
    `split="validation"` plays other episodes than the test's, for choosing among models.
    """
    run = _Run(out, split, bound, fresh, jobs, scheduler, progress)
    points = sweep_points(sweep, keywords, episodes, seed, split)
    tables = []
    for env_id in listed_ids(env):
        scenarios = [make_scenario(env_id, own) for own, _ in points]
        numbers = [run.episodes_of(scenario, episodes, seed) for scenario in scenarios]
        given = policies_by_label(
            default_policies(scenarios, run.notes) if policies is None else policies
        )
        _check_baseline(baseline, given)
        for table, (_, point) in zip(
            run.enter(env_id, scenarios, numbers, given), points, strict=True
        ):
            tables.append(replace(table, baseline=baseline, point=point))
    return run.play(_with_plots(tables, plot, out))


def curve(
    env: str | Sequence[str] | None,
    policies: Mapping[str, Any],
    *,
    x_label: str = "x",
    episodes: int | None = None,
    keywords: Mapping[str, Any] | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    out: Name | None = None,
    progress: bool = True,
    fresh: bool = False,
    bound: bool = True,
    baseline: str | None = None,
    split: str = "validation",
    plot: str | Sequence[str] | None = None,
) -> Leaderboard:
    """Rank families of policies against a number, as in a learning curve or a convergence plot.

    `policies` maps each label to a dict from a number to the policy at that number, or to a list
    of its training seeds: `{"mine": {10_000: [seed_0, seed_1], 20_000: [seed_0, seed_1]}}`. A label
    with a plain policy is drawn as a level, as the reference and the bound are. There is a table
    for each number. `x_label` names the number's column, its axis and the figure's file.

    The `split` is "validation" by default, since a curve is often used to choose a model. `env`,
    `episodes`, `keywords`, `seed`, `jobs`, `scheduler`, `out`, `progress`, `fresh`, `bound`,
    `baseline` and `plot` are as in `leaderboard`.
    """
    run = _Run(out, split, bound, fresh, jobs, scheduler, progress)
    ((keywords, _),) = sweep_points(None, keywords)
    if not isinstance(x_label, str) or not x_label.strip():
        raise TypeError(f'x_label must be a name, such as "steps", not {x_label!r}.')
    key = f"{x_label} (x)" if x_label in (*CSV_FIELDS, *EPISODE_FIELDS) else x_label
    rest = shared_arguments(keywords, episodes, seed, split)
    named, names_at = curve_members(
        policies_by_label(policies) if isinstance(policies, Mapping) else {}
    )
    _check_baseline(baseline, policies)

    tables = []
    for env_id in listed_ids(env):
        scenario = make_scenario(env_id, keywords)
        (whole,) = run.enter(env_id, [scenario], [run.episodes_of(scenario, episodes, seed)], named)
        for x, names in names_at.items():
            table = replace(
                whole,
                policies={label: whole.policies[name] for label, name in names.items()},
                notes={label: whole.notes[name] for label, name in names.items()},
                # A family's members differ by design, so they share its label as their print.
                prints={label: whole.prints.get(label, label) for label in names},
                baseline=baseline if baseline in names else None,
                point=Point(key, x, rest, is_curve=True),
            )
            tables.append(table)
    return run.play(_with_plots(tables, plot, out))


class _Run:
    """What `leaderboard` and `curve` share. Everything is checked before anything is played."""

    def __init__(
        self,
        out: Name | None,
        split: str,
        bound: bool,
        fresh: bool,
        jobs: int,
        scheduler: str | None,
        progress: bool,
    ) -> None:
        check_workers(jobs, scheduler)
        self._fresh, self._bound = checks.boolean("fresh", fresh), checks.boolean("bound", bound)
        self._folder = None if out is None else checks.path("out", out)
        self._split, self._jobs, self._scheduler, self._progress = split, jobs, scheduler, progress
        self._benchmark = Benchmark(self._folder, split)
        self.notes: list[str] = []  # printed before the first episode

    def episodes_of(self, scenario: Scenario, count: int | None, seed: int) -> range:
        numbers = chosen_episodes(scenario, count, seed, self._split)
        make_env(scenario)  # refuses a channel too large to hold
        if self._bound:
            check_boundable(scenario)
        if len(numbers) < (count or PROTOCOL.test_episodes):
            length = counted(scenario.episode_slots, "slot")
            self.notes.append(f"The trace holds {counted(len(numbers), 'episode')} of {length}.")
        return numbers

    def enter(
        self, env_id: str, scenarios: list[Scenario], numbers: list[range], given: Mapping[str, Any]
    ) -> list[Results]:
        """A table for each scenario. A policy that cannot play there has a failed row."""
        specs = {
            label: _at_each_point(partial(specs_of, label, own, self._split), scenarios, numbers)
            for label, own in given.items()
        }
        tables, prints = [], dict[str, str | None]()
        for place, (scenario, episodes) in enumerate(zip(scenarios, numbers, strict=True)):
            here = {label: own[place] for label, own in specs.items()}
            playing = {label: own for label, own in here.items() if isinstance(own, list)}
            table = self._benchmark.enter(env_id, scenario, episodes, playing, self._bound)
            for label, reason in here.items():
                if isinstance(reason, ValueError):
                    table.policies[label] = [Series.start(None, {"policy": label})]
                    table.policies[label][0].failure = str(reason)
                else:  # within one run, a label is one policy
                    prints.setdefault(label, table.print_of(label))
            tables.append(table)
        return [replace(table, prints=prints) for table in tables]

    def play(self, tables: list[Results]) -> Leaderboard:
        folder = self._folder
        with claimed_folder(folder) if folder else nullcontext():
            if folder:
                for table in tables:
                    store_utility(table.scoring, table.split, table.episodes, folder)
            workers = open_workers(self._jobs, self._scheduler)
            with workers as run, progress_bar(self._progress) as bar:
                for note in dict.fromkeys(self.notes):
                    bar.console.print(note)
                self._benchmark.play(run, bar, self._fresh, compile_here=self._scheduler is None)
            board = Leaderboard(tables)
            if folder:
                others = remember(tables, folder)
                save_report(board, folder)
                if others:
                    warnings.warn(
                        f"The tables in {folder} now show this run alone. The results of "
                        f"{counted(others, 'other scenario')} are kept, and this command shows "
                        f"them all: fdmc report {shlex.quote(str(folder))}",
                        stacklevel=3,
                    )
        return board


def report(
    folders: Sequence[Path],
    out: Path,
    every_series: bool,
    baseline: str | None = None,
    plot: Sequence[str] | None = None,
) -> Leaderboard:
    """Save the tables and plots again, from stored results alone. Several folders are joined, and
    `out` then gets a copy of their episodes."""
    stored = [(folder, stored_results(folder, warnings.warn, every_series)) for folder in folders]
    tables = joined_tables(stored) if len(folders) > 1 else stored[0][1]
    _check_baseline(baseline, {label: 0 for table in tables for label in table.policies})
    tables = [replace(table, baseline=baseline or table.baseline) for table in tables]
    tables = _with_plots(tables, plot, out)
    board = Leaderboard(tables)
    with claimed_folder(out):
        table, kept = out / "leaderboard.csv", out / "leaderboard-with-labels.csv"
        is_from_1_0 = out in folders and not (out / TABLES_NAME).exists()
        if is_from_1_0 and table.exists() and not kept.exists():
            shutil.copy(table, kept)  # nothing else there holds its labels
        if len(folders) > 1:
            copy_series(tables, out)
            remember([table for table in tables if isinstance(table.episodes, range)], out)
        save_report(board, out)
    return board


def episode_results(source: Leaderboard | Name) -> list[Row]:
    """A dict for each policy, training seed and episode of `source`: a leaderboard or its folder.

    Ready for `pandas.DataFrame`. docs/files.md lists the keys.
    """
    if isinstance(source, Leaderboard):
        return episode_rows(source)
    return episode_rows(stored_results(checks.path("source", source), warnings.warn))


def _check_baseline(baseline: Any, labels: Collection[str]) -> None:
    if baseline is not None and (not isinstance(baseline, str) or baseline not in labels):
        raise ValueError(
            f"The baseline {baseline!r} is not a row. Add it to the policies, or choose from: "
            f"{', '.join(labels)}."
        )


def _with_plots(tables: list[Results], plot: Any, out: Name | None) -> list[Results]:
    """The tables, with the columns that `plot` asks for."""
    if plot is None or (isinstance(plot, list | tuple) and not plot):
        return tables
    if not any(table.point for table in tables):
        raise ValueError("plot draws a column against a swept value. Add a sweep, or leave it out.")
    if out is None:
        raise ValueError("plot saves its figures in a folder. Give out, or leave plot out.")
    details = (column.field for table in tables for column in table.scoring.details)
    known = [
        name
        for name in dict.fromkeys([*CSV_FIELDS, *details])
        if name not in NOT_NUMBERS and not name.endswith(("_low", "_high"))
    ]
    columns = [checks.choice("column to plot", name, known) for name in listed("plot", plot)]
    return [replace(table, plotted=[*table.plotted, *columns]) for table in tables]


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
