"""A batch's channels and reports, drawn a few episodes at a time to fit the processor's cache."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..episodes import Episode, random_streams
from ..parameters import Scenario
from . import make_channel
from .csi import Csi


class GroupedChannel:
    """Each episode has its own random streams, so the size of a group changes no number."""

    def __init__(self, scenario: Scenario, episodes: Sequence[Episode], group_size: int) -> None:
        self._groups = []
        for first in range(0, len(episodes), group_size):
            rows = slice(first, first + group_size)
            streams = random_streams(episodes[rows], "channel")
            channel = make_channel(scenario, episodes[rows], streams)
            reports = None
            if not scenario.has_perfect_csi:
                reports = Csi(scenario, channel, random_streams(episodes[rows], "reports"))
            self._groups.append((rows, streams, channel, reports))

    @property
    def mean_gain(self) -> np.ndarray:
        """(B, 1, L)."""
        return np.concatenate([channel.mean_gain for _, _, channel, _ in self._groups])

    @property
    def positions_m(self) -> np.ndarray | None:
        """Complex, (B, U). A trace has none."""
        drops: list[Any] = [channel.positions_m for _, _, channel, _ in self._groups]
        return None if drops[0] is None else np.concatenate(drops)

    def draw(self, slots: range, out: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Write these slots' true gains (B, T, N, L). Yields each group's rows and reports."""
        for rows, streams, channel, reports in self._groups:
            gains = channel.gains(slots, streams, out[rows])
            yield rows, gains if reports is None else reports.of(gains)
