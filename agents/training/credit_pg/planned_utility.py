"""What rates are worth inside a window, for `credit-pg`: the utility that `sca-lookahead` plans.

A slot's own reward would teach the agent to meet the minimums at once, on any channel.
"""

from typing import Any

import numpy as np

from fdmc_gym.encoding import ObservationCoder
from fdmc_gym.scenario import Scenario

from ...policies.windows.planner import WindowPlanner
from .credit import UtilityOfRates


class PlannedUtility:
    """Follows one batch of episodes."""

    def __init__(self, scenario: Scenario, rows: int) -> None:
        self._planner, self._coder = WindowPlanner(scenario), ObservationCoder(scenario)
        self._plans: list[Any] = [None] * rows

    def look(self, observations: np.ndarray) -> UtilityOfRates:
        utilities = []
        for row, observation in enumerate(observations):
            slot, users = self._coder.decode(observation), self._coder.split(observation)[1]
            utility, self._plans[row] = self._planner(slot, users, self._plans[row])
            utilities.append(utility)
        slope = np.array([utility.slope for utility in utilities])  # (rows, U, pieces)
        width = np.array([utility.width for utility in utilities])
        start = np.pad(width[..., :-1].cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
        return lambda rate: (slope * (rate[..., None] - start).clip(0, width)).sum(axis=-1)
