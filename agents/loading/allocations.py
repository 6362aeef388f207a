"""A file of allocations, made elsewhere, as a policy. docs/without-rl.md gives the format."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fdmc_gym import checks
from fdmc_gym.encoding import ActionCoder
from fdmc_gym.episodes import Episode
from fdmc_gym.files.arrays import ENDINGS, open_arrays
from fdmc_gym.files.stored_array import StoredArray, with_fields
from fdmc_gym.files.traces import has_version
from fdmc_gym.problem import Allocation
from fdmc_gym.recording import true_gains
from fdmc_gym.scenario import Scenario

from ..policies.rules import Policy, RulePolicy
from .allocation_arrays import NAMES, read_arrays, read_first_user, read_optional
from .allocation_limits import feasible_arrays

FORMAT_VERSION = 1  # of a data set, which is a file of allocations too
VERSION_NAME = "fdmc_dataset_version"
CHECK_NAME = "channel_check"


def is_allocation_file(name: Any) -> bool:
    return isinstance(name, str | os.PathLike) and Path(name).suffix.lower() in ENDINGS


def check_slots_stand_alone(scenario: Scenario) -> None:
    if scenario.cell_axis:
        found = "This is a network, where a cell does not see its neighbours' channels"
    elif not scenario.objective.is_weighted_sum:
        found = f"Here the objective is {scenario.objective.name!r}"
    elif not scenario.has_perfect_csi:
        found = "Here reports are stale or noisy, and a policy does not see the true channel"
    else:
        return
    raise ValueError(
        "Data sets and files of allocations are made with the whole episode in view, so they are "
        f"only for single cells with full buffers and exact reports. {found}."
    )


def channel_check(gains: np.ndarray) -> float:
    """A number that tells one slot's gains from another's, and that rounding hardly moves."""
    return float(np.log1p(gains, dtype=np.float64).mean())


class AllocationFile:
    """The allocations for these episodes, in their order. All of it is checked here."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        scenario: Scenario,
        episodes: Sequence[int],
        split: str = "test",
    ) -> None:
        self._scenario, self._episodes = scenario, episodes
        try:
            check_slots_stand_alone(scenario)
            with open_arrays(checks.path("path", path)) as stored:
                if not set(NAMES) <= {array.key for array in stored}:
                    stored = with_fields(stored)
                has_version(stored, VERSION_NAME, FORMAT_VERSION)
                arrays = read_arrays(stored, len(episodes), scenario)
                self._check_channel(stored, split)
                self._arrays = feasible_arrays(arrays, read_first_user(stored), scenario)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        self.digest = hashlib.sha256(self._arrays.tobytes() + repr(episodes).encode()).hexdigest()

    def policy(self, episode_number: int) -> Policy:
        """Plays that episode's allocations in turn. Its state is the number of the next slot."""
        n_slots, coder = self._scenario.episode_slots, ActionCoder(self._scenario)
        first = self._episodes.index(episode_number) * n_slots

        def rule(observations: np.ndarray, state: Any, start: np.ndarray, _: bool) -> Any:
            slots = np.where(start, 0, 0 if state is None else state[0])
            actions = [coder.encode(Allocation(*self._arrays[:, first + t])) for t in slots]
            return np.array(actions), (slots + 1,)

        return RulePolicy(self._scenario, rule)  # type: ignore[arg-type]

    def _check_channel(self, stored: list[StoredArray], split: str) -> None:
        """Allocations for other slots would be feasible, and would score badly in silence."""
        n_slots = self._scenario.episode_slots
        checks = read_optional(stored, CHECK_NAME, len(self._episodes) * n_slots)
        if checks is None:
            return
        for number, stated in zip(self._episodes, checks[::n_slots], strict=True):
            gains = next(true_gains(self._scenario, Episode(split, 0, number)))
            if not np.isclose(stated, channel_check(gains), rtol=1e-6, atol=0):
                raise ValueError(
                    f"its {CHECK_NAME} shows that it was made for other slots than those of "
                    f"{split} episode {number}. Make the data set with --split {split}, and with "
                    "the same --env, --set and --seed as here."
                )
