"""`sub-band`, `sub-band-fixed` and `tdd`: a cell's reference, with some links forbidden."""

from typing import Any

import numpy as np

from fdmc_gym.scenario import Scenario

from .duplex import DuplexMode
from .expected_utility import ExpectedUtility
from .lookahead import Lookahead
from .rules import RowRule


class InDuplexMode(RowRule):
    """Its state is the slot's place in the mode's pattern, and the reference's own state.

    The place is None while it is 0, so that a mode with nothing to remember has no state.
    """

    def __init__(self, scenario: Scenario, mode: DuplexMode) -> None:
        # These two are the references of a single cell. Each is the simpler ones where it can be.
        reference = Lookahead if scenario.has_perfect_csi else ExpectedUtility
        self._rules: list[RowRule] = [reference(scenario, phase) for phase in mode.phases()]

    def first_state(self) -> tuple[None, Any]:
        return None, self._rules[0].first_state()

    def act(self, observation: np.ndarray, state: tuple[Any, Any]) -> tuple[np.ndarray, Any]:
        place, own = state[0] or 0, state[1]
        action, own = self._rules[place].act(observation, own)
        return action, ((place + 1) % len(self._rules) or None, own)
