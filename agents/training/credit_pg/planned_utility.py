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
        utilities, self._plans = zip(  # type: ignore[assignment]
            *(
                self._planner(self._coder.decode(own), self._coder.split(own)[1], plan)
                for own, plan in zip(observations, self._plans, strict=True)
            ),
            strict=True,
        )
        slope = np.array([utility.slope for utility in utilities])  # (rows, U, pieces)
        width = np.array([utility.width for utility in utilities])
        start = np.pad(width[..., :-1].cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
        return lambda rate: (slope * (rate[..., None] - start).clip(0, width)).sum(axis=-1)
