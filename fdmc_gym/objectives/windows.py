"""Objectives that can judge each user's mean rate over a window of `averaging_slots` slots.

Let V be the objective's value of the users' rates, W the window's length, and S the users' rates
summed over the window so far. A slot's reward is

    V(0) + W (V(S_after / W) - V(S_before / W)),

less any price on power. A window's rewards therefore add up to W times V of its mean rates, and
W = 1 gives V of the slot's rates.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..episodes import Episode
from .base import Cell, Info, Objective, Users
from .concave import ConcaveUtility, SlotUtility

AVERAGE_FEATURES = ("average_rate", "progress")
MAX_CANCELLATION = 1e9  # of V(0) over V; past it, a window's rewards have under six good digits


def averaging_keyword(name: str, value: Any) -> int | str:
    if isinstance(value, str):
        return checks.choice(name, value, ["episode"])
    return checks.integer(name, value, 1, 10**9)


def window_length(keywords: Mapping[str, Any]) -> int:
    """In slots, from a scenario's keywords or its description."""
    slots = keywords.get("averaging_slots", 1)
    return keywords["episode_slots"] if slots == "episode" else slots


def check_time_limit(cell: Cell, limit_slots: int | None) -> None:
    """Refuse a limit that cuts a window short, which would never be judged."""
    window = cell.window_slots
    if limit_slots is not None and 0 < limit_slots < cell.episode_slots and limit_slots % window:
        raise ValueError(
            f"A time limit of {limit_slots} slots ends inside a window of {window}, whose mean "
            "rates would never be judged. Use a whole number of windows, or set episode_slots."
        )


def read_window(observed: np.ndarray, window_slots: int) -> tuple[np.ndarray, int]:
    """Each user's rate summed over the window so far, (U,), and the number of slots in that sum.

    `observed` holds the weights and features, (1 + F, U).
    """
    average_rate, progress = observed[1:3].astype(np.float64)
    slots_served = round(progress[0] * window_slots)
    return np.expm1(average_rate) / len(average_rate) * slots_served, slots_served


class AveragingUsers(Users):
    """Users who keep their mean rates over a window, and show `AVERAGE_FEATURES`."""

    def __init__(self, cell: Cell, episodes: Sequence[Episode], window_slots: int) -> None:
        super().__init__(cell, episodes)
        self._slots, self._slots_served = window_slots, 0
        self._so_far = np.zeros_like(self.priority)  # S / W: the mean, if nothing more were sent

    def observe(self) -> np.ndarray:
        average_rate = self._so_far * self._slots / max(self._slots_served, 1)
        progress = np.zeros(self.weight.shape) + self._slots_served / self._slots
        parts = self.weight, np.log1p(average_rate * self.weight.shape[1]), progress
        return np.concatenate(parts, axis=1)

    def _add_slot(self, rate: np.ndarray) -> None:
        self._slots_served += 1
        self._so_far += rate / self._slots


class WindowedUsers(AveragingUsers):
    """`info` speaks of a window in its last slot, for all W slots, and is zero before that.

    Its "window_value" is W V(mean rates), which the window's rewards add up to before any price on
    power. Tables take their scores from it, since it has none of the sum's rounding errors.
    """

    def __init__(self, cell: Cell, episodes: Sequence[Episode]) -> None:
        super().__init__(cell, episodes, cell.window_slots)
        self._at_zero = self._before = self._utility_of_mean(self._so_far)

    def utility(self, rate: np.ndarray) -> np.ndarray:
        after = self._utility_of_mean(self._so_far + rate / self._slots)
        return self._at_zero + self._slots * (after - self._before)

    def serve(self, rate: np.ndarray) -> Info:
        self._add_slot(rate)
        self._before = self._utility_of_mean(self._so_far)
        value = self._before.sum(axis=-1)
        info = super().serve(self._so_far) | {"window_value": value}
        if self._slots_served < self._slots:
            return {name: np.zeros_like(entry) for name, entry in info.items()}
        self._warn_of_cancellation(value)
        self._slots_served, self._so_far, self._before = 0, np.zeros_like(rate), self._at_zero
        return {name: self._slots * entry for name, entry in info.items()}

    def _utility_of_mean(self, mean_rate: np.ndarray) -> np.ndarray:
        return self._objective.weighted_utility(self.priority, mean_rate)

    def _warn_of_cancellation(self, value: np.ndarray) -> None:
        at_zero = np.abs(self._at_zero).sum(axis=-1)
        if ((at_zero > MAX_CANCELLATION * np.abs(value)) & (value != 0)).any():
            warnings.warn(
                "The utility at a rate of 0 dwarfs its values at the mean rates, so a window's "
                'rewards cancel, and their sum is inexact. info["window_value"] and the tables '
                "are exact. To train on the rewards, shift the utility further from its pole.",
                RuntimeWarning,
                stacklevel=1,
            )


class WindowedObjective(Objective):
    """An objective without state of its own, which `averaging_slots` applies to."""

    takes_windows = True

    def slot_utility(self, cell: Cell, observed: np.ndarray) -> SlotUtility:
        if len(observed) == 1 or (window := cell.window_slots) == 1:
            return super().slot_utility(cell, observed)
        return self.window_utility(observed[0], window, read_window(observed, window)[0])

    def window_utility(self, weight: np.ndarray, window: int, received: np.ndarray) -> SlotUtility:
        """W V((received + R) / W) as a utility of R, less a constant. The arrays are (U,)."""
        of_mean = self.table(len(weight)).steps(weight)
        ends = np.maximum(window * of_mean.width.cumsum(axis=1) - received[:, None], 0)
        return ConcaveUtility.stepped(of_mean.slope, np.diff(ends, prepend=0))

    def start(self, cell: Cell, episodes: Sequence[Episode]) -> Users:
        return Users(cell, episodes) if cell.window_slots == 1 else WindowedUsers(cell, episodes)
