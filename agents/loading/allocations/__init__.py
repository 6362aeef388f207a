"""A file of allocations, made elsewhere, as a policy. docs/files.md gives the format."""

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
from fdmc_gym.scenario import Scenario

from ...policies.rules import Policy, RowRule, RulePolicy
from .arrays import NAMES, read_arrays, read_first_user
from .limits import feasible_arrays
from .origin import FORMAT_VERSION, VERSION_NAME, check_origin


def is_allocation_file(name: Any) -> bool:
    return isinstance(name, str | os.PathLike) and Path(name).suffix.lower() in ENDINGS


def check_slots_stand_alone(scenario: Scenario) -> None:
    if scenario.cell_axis:
        found = "This is a network, where a cell does not see its neighbours' channels"
    elif scenario.is_coded:
        found = "Here the link is coded, and they hold no MCS and no lost blocks"
    elif scenario.window_slots > 1:
        found = f"Here averaging_slots judges the mean rates of {scenario.window_slots} slots"
    elif scenario.objective.features:
        found = f"Here the objective is {scenario.objective.name!r}, which remembers past slots"
    elif not scenario.has_perfect_csi:
        found = "Here reports are stale or noisy, and a policy does not see the true channel"
    else:
        return
    raise ValueError(
        "Data sets and files of allocations are made with the whole episode in view, so they are "
        f"only for single cells whose slots stand alone, with exact reports. {found}."
    )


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
                own, data_sets = _sort_out(stored)
                arrays = read_arrays(own, len(episodes), scenario)
                played = [Episode(split, 0, number) for number in episodes]
                check_origin([own], scenario, played)
                check_origin(data_sets, scenario, played)
                self._arrays = feasible_arrays(arrays, read_first_user(own), scenario)
                self.is_data_set = any(array.key == VERSION_NAME for array in own)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        self.digest = hashlib.sha256(self._arrays.tobytes() + repr(episodes).encode()).hexdigest()

    def policy(self, episode_number: int) -> Policy:
        """Plays that episode's allocations in turn."""
        n_slots = self._scenario.episode_slots
        first = self._episodes.index(episode_number) * n_slots
        arrays = self._arrays[:, first : first + n_slots]
        return RulePolicy(self._scenario, Replay(self._scenario, arrays))


class Replay(RowRule):
    """Plays stored allocations, (4, slots, N). Its state is the number of the next slot."""

    def __init__(self, scenario: Scenario, arrays: np.ndarray) -> None:
        self._actions, self._arrays = ActionCoder(scenario), arrays

    def first_state(self) -> int:
        return 0

    def act(self, observation: np.ndarray, slot: int) -> tuple[np.ndarray, int]:
        return self._actions.encode(Allocation(*self._arrays[:, slot])), slot + 1


def _sort_out(stored: list[StoredArray]) -> tuple[list[StoredArray], list[list[StoredArray]]]:
    """The variables that go with the answers, and the data sets that lie in structs beside them.

    A saved workspace holds our labels as well as the user's answers, under the same names.
    """
    everything = with_fields(stored)
    has_version(everything, VERSION_NAME, FORMAT_VERSION)
    top = {array.key: array for array in stored}
    if not set(NAMES) <= set(top):
        return everything, []
    data_sets = {array.parent for array in everything if array.key == VERSION_NAME} - {""}
    for rival in (array for array in everything if array.key in NAMES and array.parent):
        if rival.parent in data_sets and VERSION_NAME not in top:
            continue  # labels, and the top level is the user's own
        own = top[rival.key]
        if rival.not_numbers or not np.array_equal(rival.read(), own.read(), equal_nan=True):
            raise ValueError(f"{own.name} and {rival.name} are both {own.key}. Keep one.")
    return stored, [[a for a in everything if a.parent == name] for name in sorted(data_sets)]
