"""The entrants on one environment: which episodes are still to play, and the ranking they give."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fdmc_gym.scenario import Scenario, make_scenario

from ..benchmark.backends import Job
from ..benchmark.entrants import Entrant, results_key
from ..benchmark.jobs import Player
from ..benchmark.play import Record, has_bound
from ..benchmark.protocol import PROTOCOL
from ..benchmark.statistics import Runs, rank, user_rates
from ..benchmark.store import Store
from ..policies.registry import Source
from ..runtime.console import counted
from .tables import CSV_FIELDS, CSV_VERSION, TIE_MARK, Ranking


@dataclass
class Series:
    """One player's episodes in one scenario."""

    key: str
    scenario: Scenario
    player: Player
    episodes: range
    store: Store
    records: dict[int, Record] = field(default_factory=dict)
    failure: str | None = None

    @property
    def name(self) -> str:
        return self.player.source.name if self.player.source else "bound"

    def load(self, notify: Callable[[str], None]) -> None:
        for episode in self.episodes:
            if record := self.store.load(episode, notify):
                self.records[episode] = record

    def jobs(self) -> Iterator[Job]:
        for episode in self.episodes:
            if episode not in self.records and self.failure is None:
                yield Job(self.key, self.scenario, self.player, episode)


class Contest:
    """`sca` and the bound are always played, as references. Equal players share one series."""

    def __init__(
        self,
        env_id: str,
        scenario: Scenario,
        entrants: Sequence[Entrant],
        episodes: range,
        out: Path | None,
        series: dict[str, Series],
    ) -> None:
        def enter(player: Player) -> Series:
            key = results_key(player, scenario)
            about = {
                "env": env_id,
                "policy": player.source.name if player.source else None,
                "protocol_version": PROTOCOL.version,
                "scenario": scenario.describe(),
            }
            return series.setdefault(
                key, Series(key, scenario, player, episodes, Store(out, key, about))
            )

        self._env_id, self._scenario, self._episodes = env_id, scenario, episodes
        self._entries = {e.label: [enter(player) for player in e.players] for e in entrants}
        self._sca = enter(Player(Source("sca")))
        self._bound = enter(Player(None)) if has_bound(scenario) else None

    def ranking(self) -> Ranking:
        runs = {label: own for label, seeds in self._entries.items() if (own := _runs(seeds))}
        bound = _runs([self._bound]) if self._bound else None
        rows = rank(self._scenario, runs, _runs([self._sca]), bound)
        for label, seeds in self._entries.items():
            if label not in runs:
                reason = next(series.failure for series in seeds if series.failure)
                rows.append({"policy": label, "status": "failed", "reason": reason[:300]})

        protocol = f"v{PROTOCOL.version}"
        if departures := self._departures():
            protocol = f"departs from {protocol}: {', '.join(departures)}"
        common = dict.fromkeys(CSV_FIELDS) | {
            "env": self._env_id,
            "protocol": protocol,
            "status": "ok",
            "format_version": CSV_VERSION,
        }
        caption = (
            f"Protocol {protocol}. {counted(len(self._episodes), 'test episode')} of "
            f"{counted(self._scenario.episode_slots, 'slot')}. Brackets are 95% intervals. "
            f"{TIE_MARK} marks a policy that cannot be told from the next."
        )
        levels = np.linspace(0, 1, 201)
        quantiles = {label: np.quantile(user_rates(own), levels) for label, own in runs.items()}
        return Ranking(
            self._env_id, self._scenario.demand, caption, [common | row for row in rows], quantiles
        )

    def _departures(self) -> list[str]:
        standard = make_scenario(self._env_id, {}).describe()
        departures = [
            f"{name}={value[:8] if name == 'trace' else value}"
            for name, value in self._scenario.describe().items()
            if value != standard[name]
        ]
        if len(self._episodes) != PROTOCOL.test_episodes:
            departures.append(f"episodes={len(self._episodes)}")
        if self._episodes.start:
            departures.append(f"first episode {self._episodes.start}")
        return departures


def _runs(seeds: Sequence[Series]) -> Runs | None:
    if any(series.failure for series in seeds):
        return None
    return [[series.records[episode] for episode in series.episodes] for series in seeds]
