"""`sca-expected`: the subcarriers, powers and MCSs that the forecast's law makes worth most."""

from typing import Any

import numpy as np

from fdmc_gym.encoding import ActionCoder, ObservationCoder
from fdmc_gym.scenario import Scenario

from ..solvers.coded.solve import GainLaw, maximise_expected_reward
from ..solvers.concave.reward import maximise_reward
from .forecast import State
from .gain_law import LawForecaster
from .rules import StateReminder


class ExpectedUtility:
    """Its state is the forecaster's."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._forecaster = scenario, LawForecaster(scenario)
        self._observations, self._actions = ObservationCoder(scenario), ActionCoder(scenario)
        self._reminder = StateReminder("sca-expected", "has no window of past reports")

    def __call__(
        self, observations: np.ndarray, state: Any, episode_start: np.ndarray, deterministic: bool
    ) -> tuple[np.ndarray, State | None]:
        laws, window = self._forecaster.update(observations, state, episode_start)
        if window:
            self._reminder.notice(state, episode_start)
        return np.array(list(map(self.act, observations, laws))), window or None

    def act(self, observation: np.ndarray, law: GainLaw) -> np.ndarray:
        scenario, users = self._scenario, self._observations.split(observation)[1]
        utility = scenario.objective.slot_utility(scenario, users)
        cost = scenario.objective.power_cost
        start = maximise_reward(
            self._observations.slot(np.exp(law.log_gain), users[0]), utility, cost
        )
        return self._actions.encode(maximise_expected_reward(scenario, law, utility, cost, start))
