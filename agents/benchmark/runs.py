"""One run of the benchmark: which stored series still hold, and playing the rest."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from rich.progress import Progress

from fdmc_gym import __version__
from fdmc_gym.scenario import Scenario
from fdmc_gym.scenario.idle_keywords import idle_keywords

from ..loading.loader import spec_of_name
from ..loading.specs import PolicySpec
from ..runtime.console import counted, one_line
from ..runtime.snapshots import SentScenario
from ..runtime.workers import Run, WorkersDied, run_here
from .equivalent_rate import scoring_in
from .fingerprints import REVISION, channel_print, is_outdated, warm_up
from .jobs import MAX_WARNINGS, Outcome, Setup, play_episode
from .marks import NOTES, READ_OTHER_SLOT, is_marked
from .protocol import PROTOCOL, standard_scenario
from .results import Results, remembered
from .scoring import Record, yardstick_names
from .store import SAME_WITHIN, Series, as_stored, stored_series

NOT_BEHAVIOUR = ("decision_s", "warnings")


@dataclass(eq=False)
class _Work:
    setup: Setup
    series: Series
    episodes: range
    plays_here: bool
    candidates: list[Series] = field(default_factory=list)  # stored, and perhaps this very series


class Benchmark:
    """`enter` each scenario's policies, then `play`. A policy named twice has one series."""

    def __init__(self, out: Path | None, split: str) -> None:
        self._out, self._split = out, split
        self._work: dict[Any, _Work] = {}

    def enter(
        self,
        env_id: str,
        scenario: Scenario,
        episodes: range,
        specs: Mapping[str, Sequence[PolicySpec]],
        with_ceiling: bool,
    ) -> Results:
        """The table's results, still empty. `play` fills them. `with_ceiling` adds the bound,
        or the central policies that stand in for it."""
        sent, described = SentScenario(scenario), as_stored(scenario.describe())
        world = {"env": env_id, "protocol_version": PROTOCOL.version, "scenario": described}
        world |= {"revision": REVISION}
        world |= {"split": self._split} if self._split != "test" else {}
        world["channel"] = channel_print(scenario) if sent.has_own_fading else None
        if sent.functions_digest:  # no replay shows every edit
            world["channel"] = f"{world['channel'] or ''}{sent.functions_digest}"

        def series_of(spec: PolicySpec | None) -> Series:
            about = world | _about(spec, scenario, episodes)
            if code := " ".join(filter(None, (spec.code if spec else None, sent.classes_digest))):
                about["code"] = code
            plays_here = not sent.travels or bool(spec and not spec.travels)
            setup = Setup(sent, spec, self._split)
            work = _Work(setup, Series.start(self._out, about), episodes, plays_here)
            place = repr(described), *map(about.get, ("channel", "policy", "identity", "code"))
            return self._work.setdefault(place, work).series

        policies = {label: list(map(series_of, own)) for label, own in specs.items()}
        yardsticks = {
            kind: series_of(spec_of_name(name, scenario, episodes) if name else None)
            for kind, name in yardstick_names(described).items()
            if with_ceiling or kind in ("sca", "reference") or name in specs
        }
        notes = {label: [n for spec in own for n in spec.notes] for label, own in specs.items()}
        idle = list(idle_keywords(scenario, standard_scenario(env_id, described)))
        known = scoring_in(scenario, self._split, episodes)
        return Results(
            env_id, described, episodes, policies, yardsticks, notes, known, idle, self._split
        )

    def play(self, run: Run, bar: Progress, fresh: bool, compile_here: bool) -> None:
        self._bar, works = bar, list(self._work.values())
        self._task = bar.add_task("loading solvers (the first run compiles them)", total=None)
        if self._out:
            remembered(self._out, self._set_aside)  # a newer format stops the run before it starts
        for setup in (work.setup for work in works if compile_here):  # not once in each worker
            spec = setup.spec
            if spec is None or (spec.builtin and not spec.builtin.extra):
                with setup.scenario.opened() as scenario:
                    warm_up(spec.name if spec else None, scenario)
        if self._out and not fresh:
            self._reuse_what_holds(run, stored_series(self._out, self._set_aside))

        total = sum(len(work.episodes) for work in works)
        ready = sum(len(work.series.records) for work in works)
        bar.console.print(f"{counted(total - ready, 'episode')} to play, {ready:,} already stored.")
        bar.update(self._task, total=total, completed=ready)
        jobs = ((w, e) for w in works for e in w.episodes if e not in w.series.records)
        for work, episode, outcome in self._outcomes(run, jobs):
            if outcome.record is not None:
                work.series.add(episode, outcome.record, outcome.libraries)
            bar.advance(self._task)
        bar.update(self._task, completed=total, description="episodes")

        for series in (work.series for work in works):
            if is_marked([series], READ_OTHER_SLOT):
                warnings.warn(f"{series.name} {NOTES[READ_OTHER_SLOT]}", stacklevel=3)
            messages = {w for record in series.records.values() for w in record.get("warnings", ())}
            for message in sorted(messages)[:MAX_WARNINGS]:
                bar.console.print(one_line(f"Warning from {series.name}: {message}"))

    def _reuse_what_holds(self, run: Run, stored: list[Series]) -> None:
        """A stored series still holds if a replay of its episodes comes out the same."""
        works = list(self._work.values())
        for work in works:
            for series in (s for s in stored if _may_be(s.header, work.series.header)):
                work.candidates.append(Series(series.header, series.folder))
                work.candidates[-1].load(work.episodes, self._set_aside)
            work.candidates = [series for series in work.candidates if series.records]

        jobs = dict.fromkeys(
            (work, episode)
            for work in works
            for series in work.candidates
            if "probe" not in series.header and _may_hold(series, work.series)
            for episode in _to_replay(series, work.episodes)
        )
        again = {(w, episode): outcome.record for w, episode, outcome in self._outcomes(run, jobs)}

        def holds(work: _Work, series: Series) -> bool:
            if not _may_hold(series, work.series):
                return False
            if "probe" in series.header:
                return series.header["probe"] == work.series.header.get("probe")
            return all(
                _is_same_play(series.records[episode], again.get((work, episode)))
                for episode in _to_replay(series, work.episodes)
            )

        for work in (work for work in works if work.candidates and not work.series.failure):
            if same := next((series for series in work.candidates if holds(work, series)), None):
                vars(work.series).update(vars(same))
            else:
                self._bar.console.print(
                    f"{one_line(work.series.name)} no longer plays as stored, or lacks a new "
                    "column, so it starts afresh. The earlier results are kept."
                )
            work.candidates = []

    def _outcomes(
        self, run: Run, jobs: Iterable[tuple[_Work, int]]
    ) -> Iterator[tuple[_Work, int, Outcome]]:
        """Plays the jobs on the workers. A policy that cannot be pickled, or that needs a file
        which a worker lacks, is played in this process."""
        work_of = {work.setup: work for work in self._work.values()}
        staying: list[tuple[_Work, int]] = []

        def those(jobs: Iterable[tuple[_Work, int]], are_here: bool) -> Iterator[tuple[Setup, int]]:
            for work, episode in jobs:
                if work.plays_here and not are_here:
                    staying.append((work, episode))
                elif work.series.failure is None:
                    yield work.setup, episode

        for runner, own in ((run, jobs), (run_here, staying)):
            for setup, episode, outcome in runner(play_episode, those(own, runner is run_here)):
                work = work_of[setup]
                if isinstance(outcome, WorkersDied):
                    outcome = Outcome(None, {}, f"{outcome} (episode {episode})")
                if outcome.lacked_a_file and runner is not run_here:
                    work.plays_here = True
                    staying.append((work, episode))
                    continue
                work.series.failure = work.series.failure or outcome.failure
                self._bar.update(self._task, description=one_line(work.series.name)[-30:].ljust(14))
                yield work, episode, outcome

    def _set_aside(self, path: Path) -> None:
        if path.exists():
            path.replace(path.with_suffix(".damaged"))
            self._bar.console.print(f"{path} is damaged. It is kept as .damaged, and made again.")


def _about(spec: PolicySpec | None, scenario: Scenario, episodes: range) -> dict[str, Any]:
    if spec is None:
        return {"policy": None, "identity": None}
    about: dict[str, Any] = {"policy": spec.name, "identity": spec.identity}
    about |= {"notes": spec.notes, "sees_network": bool(spec.central), "timed": spec.is_timed}
    if spec.builtin and spec.builtin.is_slow:
        score = warm_up(spec.name, scenario)
        about["probe"] = f"{score or 0:.7g} {channel_print(scenario, episodes[0])}"
    return about


def _may_be(stored: dict[str, Any], wanted: dict[str, Any]) -> bool:
    """Whether two headers name the same policy and scenario. Release 1.0 kept no identity, and
    only the name that a policy was given by."""
    own = "identity" if "identity" in stored else "policy"
    names = own, "protocol_version", "scenario", "channel", "split"
    return all(stored.get(name) == wanted.get(name) for name in names)


def _may_hold(stored: Series, wanted: Series) -> bool:
    """What can be checked without a replay. If no digest of the code is stored, any code passes."""
    has_same_code = stored.header.get("code") in (None, wanted.header.get("code"))
    needs_cost = stored.header["policy"] and "minimum_rate_bps_hz" in stored.header["scenario"]
    lacks_cost = needs_cost and any("cost" not in record for record in stored.records.values())
    return has_same_code and not lacks_cost and not is_outdated(stored.header)


def _to_replay(stored: Series, wanted: range) -> list[int]:
    """One episode, as a rule. But before we add to a series that another release began, we replay
    all of it: a user's policy may call solvers of ours that have changed since."""
    would_mix = stored.releases != {__version__} and len(stored.records) < len(wanted)
    return sorted(stored.records) if would_mix else [max(stored.records)]


def _is_same_play(stored: Record, played: Record | None) -> bool:
    if played is None or NOTES.keys() & played.keys() - stored.keys():  # stored without its mark
        return False
    return all(
        np.shape(value) == np.shape(played.get(name, np.nan))
        and np.allclose(value, played.get(name, np.nan), rtol=SAME_WITHIN, atol=0)
        for name, value in stored.items()
        if name not in NOT_BEHAVIOUR
    )
