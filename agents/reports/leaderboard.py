"""Ranking policies: check everything, play what is not stored yet, and report."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any

from rich.progress import Progress

from fdmc_gym import FdmcEnv, checks
from fdmc_gym.scenario import Scenario, make_scenario

from ..benchmark.backends import run_locally, run_on_cluster
from ..benchmark.entrants import default_policies, read_entrants
from ..benchmark.protocol import PROTOCOL, playable_episodes
from ..policies.registry import SHIPPED_AGENTS, compile_solvers
from ..runtime.console import counted, one_line, progress_bar
from ..runtime.folders import claimed_folder
from ..runtime.libraries import extra_hint, has_extra, require_extra
from .contest import Contest, Series
from .report import Leaderboard, save_report

MAX_EPISODES = 1_000_000
MAX_JOBS = 1_024

Name = str | os.PathLike[str]


def leaderboard(
    env: str | Sequence[str] | None = None,
    policies: Name | Sequence[Name] | None = None,
    *,
    episodes: int | None = None,
    keywords: Mapping[str, Any] | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    out: Name | None = None,
    progress: bool = True,
) -> Leaderboard:
    """Rank policies on the same test episodes of one or several ids. The default is FDMC-v0.

    `policies` are as `make_policy` takes them, or "LABEL=A,B,C" for one agent's training seeds.
    `keywords` change the scenario. A `seed` other than 0 picks other test episodes. Work is
    spread over `jobs` processes (-1: one per core), or over the Dask cluster at `scheduler`.
    With `out`, episodes are stored there as they finish, and so is the report.
    """
    wanted = PROTOCOL.test_episodes if episodes is None else episodes
    checks.integer("episodes", wanted, 1, MAX_EPISODES)
    first = checks.integer("seed", seed, 0, 2**32 - 1) * MAX_EPISODES
    if jobs != -1:
        checks.integer("jobs", jobs, 1, MAX_JOBS)
    if scheduler is not None:
        require_extra("cluster", "A Dask scheduler")
    folder = None if out is None else Path(out).expanduser()

    series: dict[str, Series] = {}
    contests, notes = [], []
    for env_id, scenario in _scenarios(env, keywords).items():
        names = default_policies(scenario) if policies is None else _listed("policies", policies)
        count = playable_episodes(scenario, wanted)
        if count < wanted:
            length = counted(scenario.episode_slots, "slot")
            notes.append(f"The trace holds {counted(count, 'episode')} of {length}.")
        numbers = range(count) if scenario.trace else range(first, first + count)
        contests.append(
            Contest(env_id, scenario, read_entrants(names, scenario), numbers, folder, series)
        )
    if policies is None and not has_extra("rl"):
        notes.append(f"Skipping {' and '.join(SHIPPED_AGENTS)}. {extra_hint('rl', 'Each')}")

    with claimed_folder(folder) if folder else nullcontext(), progress_bar(progress) as bar:
        for note in notes:
            bar.console.print(note)
        _play(series, jobs, scheduler, bar)
        rankings = [contest.ranking() for contest in contests]
        if folder:
            save_report(rankings, folder)
    return Leaderboard(rankings)


def _scenarios(env: Any, keywords: Any) -> dict[str, Scenario]:
    if keywords is not None and not isinstance(keywords, Mapping):
        raise TypeError(f"keywords must be a dict, not {type(keywords).__name__}.")
    ids = (
        ["FDMC-v0"]
        if env is None
        else [str(i).removeprefix("fdmc_gym:") for i in _listed("env", env)]
    )
    scenarios = {env_id: make_scenario(env_id, dict(keywords or {})) for env_id in ids}
    for scenario in scenarios.values():
        FdmcEnv(**scenario.keywords())  # refuses a channel too large to hold
    return scenarios


def _listed(name: str, value: Any) -> list[Any]:
    if isinstance(value, str | os.PathLike):
        return [value]
    if not isinstance(value, Sequence):
        raise TypeError(f"{name} must be a name or a list of names, not {type(value).__name__}.")
    if not value:
        raise ValueError(f"{name} is empty. Name at least one, or leave it out for the default.")
    return list(value)


def _play(
    series: dict[str, Series], n_processes: int, scheduler: str | None, bar: Progress
) -> None:
    for own in series.values():
        own.load(bar.console.print)
    total = sum(len(own.episodes) for own in series.values())
    stored = sum(len(own.records) for own in series.values())
    bar.console.print(f"{counted(total - stored, 'episode')} to play, {stored:,} already stored.")
    task = bar.add_task("episodes", total=total, completed=stored)

    if stored < total:
        jobs = (job for own in series.values() for job in own.jobs())
        if scheduler is None:
            bar.update(task, description="loading solvers (the first run compiles them)")
            compile_solvers()  # once here, not once in each worker
        results = (
            run_locally(jobs, n_processes) if scheduler is None else run_on_cluster(jobs, scheduler)
        )
        with closing(results):
            for key, episode, (record, failure, libraries) in results:
                own = series[key]
                if record is None:
                    own.failure = own.failure or failure
                else:
                    own.store.save(episode, record, libraries)
                    own.records[episode] = record
                bar.update(task, advance=1, description=one_line(own.name)[-30:].ljust(14))
    bar.update(task, completed=total, description="episodes")

    for own in series.values():
        for warning in sorted({w for r in own.records.values() for w in r.get("warnings", ())})[:5]:
            bar.console.print(one_line(f"Warning from {own.name}: {warning}"))
