"""`sca-myopic`: read the slot's own reward from the observation, and maximise it."""

from typing import Any

import numpy as np

from fdmc_gym.demand import FAIR_RATE_FLOOR
from fdmc_gym.encoding import ActionCoder, ObservationCoder
from fdmc_gym.scenario import Scenario

from ..solvers.concave import ConcaveUtility, sca_myopic

EXPIRY_BONUS = 1e-3  # breaks ties in favour of the bits that are in their last slot


class Myopic:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._observations, self._actions = ObservationCoder(scenario), ActionCoder(scenario)

    def __call__(
        self, observations: np.ndarray, state: Any, episode_start: np.ndarray, deterministic: bool
    ) -> tuple[np.ndarray, None]:
        return np.array([self.act(observation) for observation in observations]), None

    def act(self, observation: np.ndarray) -> np.ndarray:
        worth = worth_of(self._scenario, self._observations.split(observation)[1])
        return self._actions.encode(sca_myopic(self._observations.decode(observation), worth))


def worth_of(scenario: Scenario, users: np.ndarray) -> ConcaveUtility:
    """The slot's reward, up to a factor, from the observed weights and features: (1 + F, U).

    Its slopes at zero are the weights, or with traffic the priorities, with the largest at 1.
    """
    users = users.astype(np.float64)
    weight, n_users = users[0], users.shape[1]
    if scenario.demand == "fair":
        _, average_rate, progress = users
        rate_so_far = np.expm1(average_rate) / n_users * progress
        return ConcaveUtility.logarithmic(
            weight, 1 / scenario.episode_slots / (FAIR_RATE_FLOOR + rate_so_far)
        )
    if scenario.demand == "traffic":
        priority, backlog, expiring = read_queues(users)
        width = np.column_stack([expiring, np.maximum(backlog - expiring, 0)])
        return ConcaveUtility.stepped(np.outer(priority, [1, 1 - EXPIRY_BONUS]), width)
    return ConcaveUtility.logarithmic(weight, np.zeros(n_users))


def read_queues(users: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each user's priority, and the rates in bit/s/Hz that would send in one slot its backlog and
    what is about to expire. A user with no backlog shows no priority, and needs none."""
    backlog, expiring = np.expm1(users[1:3], dtype=np.float64) / users.shape[1]
    priority = np.divide(users[0], backlog, out=np.zeros(len(backlog)), where=backlog > 0)
    return priority / (priority.max() or 1.0), backlog, expiring
