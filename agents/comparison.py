"""Comparing policies: names become specs, specs are played, and results become a report."""

import os
import shutil
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from fdmc_gym import checks
from fdmc_gym.env import make_env
from fdmc_gym.scenario import Scenario, make_scenario

from .benchmark.protocol import PROTOCOL, chosen_episodes
from .benchmark.results import TABLES_NAME, remember, stored_results
from .benchmark.runs import Benchmark
from .loading.names import split_label
from .loading.specs import PolicySpec, spec_of_name, spec_of_object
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
) -> Leaderboard:
    """Rank policies on the same test episodes of one or several ids. The default is FDMC-v0.

    `policies` are names as `make_policy` takes them, or "LABEL=A,B,C" for one agent's training
    seeds. Or they are a dict from labels to names, live models, factories, or lists of those.
    `keywords` change the scenario. A `seed` other than 0 picks other test episodes. Work is
    spread over `jobs` processes (-1: one per core), or over the Dask cluster at `scheduler`.
    With `out`, episodes are stored there as they finish, and so is the report. `fresh` reuses
    none of them. `bound=False` leaves out the bound, or a network's `central`.
    """
    check_workers(jobs, scheduler)
    fresh, bound = checks.boolean("fresh", fresh), checks.boolean("bound", bound)
    folder = None if out is None else Path(out).expanduser()
    benchmark, tables, notes = Benchmark(folder), [], []
    for env_id, scenario in _scenarios(env, keywords).items():
        if bound:
            check_boundable(scenario)
        numbers = chosen_episodes(scenario, episodes, seed)
        if len(numbers) < (episodes or PROTOCOL.test_episodes):
            length = counted(scenario.episode_slots, "slot")
            notes.append(f"The trace holds {counted(len(numbers), 'episode')} of {length}.")
        given = _default_policies(scenario, notes) if policies is None else policies
        specs = _specs(given, scenario, numbers)
        tables.append(benchmark.enter(env_id, scenario, numbers, specs, bound))

    with claimed_folder(folder) if folder else nullcontext():
        with open_workers(jobs, scheduler) as run, progress_bar(progress) as bar:
            for note in dict.fromkeys(notes):
                bar.console.print(note)
            benchmark.play(run, bar, fresh, compile_here=scheduler is None)
        board = Leaderboard(tables)
        if folder:
            remember(tables, folder)
            save_report(board, folder)
    return board


def report(folder: Path, out: Path, every_series: bool) -> Leaderboard:
    """Save the tables and plots again, from the folder's stored results alone."""
    board = Leaderboard(stored_results(folder, warnings.warn, every_series))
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
    """A dict for each policy, training seed and episode of a leaderboard, or of its folder.

    Ready for `pandas.DataFrame`. docs/leaderboard.md lists the keys.
    """
    if isinstance(source, Leaderboard):
        return episode_rows(source)
    return episode_rows(stored_results(Path(source).expanduser(), warnings.warn))


def _scenarios(env: Any, keywords: Any) -> dict[str, Scenario]:
    if keywords is not None and not isinstance(keywords, Mapping):
        raise TypeError(f"keywords must be a dict, not {type(keywords).__name__}.")
    ids = [
        str(i).removeprefix("fdmc_gym:") for i in _listed("env", "FDMC-v0" if env is None else env)
    ]
    scenarios = {env_id: make_scenario(env_id, dict(keywords or {})) for env_id in ids}
    for scenario in scenarios.values():
        make_env(scenario)  # refuses a channel too large to hold
    return scenarios


def _default_policies(scenario: Scenario, notes: list[str]) -> list[str]:
    names = []
    for name, entry in POLICIES.items():
        if not entry.obstacle(scenario) and entry.by_default(scenario):
            if entry.extra and not has_extra(entry.extra):
                notes.append(f"Skipping {name}. {extra_hint(entry.extra, 'It')}")
            else:
                names.append(name)
    return names


def _specs(policies: Any, scenario: Scenario, episodes: range) -> dict[str, list[PolicySpec]]:
    """By label, with one for each training seed."""
    specs = {}
    for label, given in (
        policies if isinstance(policies, Mapping) else _labelled(policies)
    ).items():
        if not isinstance(label, str) or not label:
            raise TypeError(f"The keys of policies are labels, such as 'mine', not {label!r}.")
        seeds = _listed(label, given) if isinstance(given, list | tuple) else [given]
        seeds = list({own if isinstance(own, str) else id(own): own for own in seeds}.values())
        specs[label] = [
            spec_of_name(os.fspath(own), scenario, episodes)
            if isinstance(own, str | os.PathLike)
            else spec_of_object(label if len(seeds) == 1 else f"{label}[{index}]", own, scenario)
            for index, own in enumerate(seeds)
        ]
    _listed("policies", list(specs))
    return specs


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
