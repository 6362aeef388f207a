"""`sca-lookahead`: `sca-myopic`, with each queued bit worth what it would cost to leave it.

A bit that is left is either dropped, which loses its whole worth, or sent later in place of other
traffic. queue_cost.py estimates that cost from each queue by age, which this file follows.
"""

from typing import Any, NamedTuple

import numpy as np

from fdmc_gym.encoding import ActionCoder, ObservationCoder
from fdmc_gym.objectives.traffic import read_queues
from fdmc_gym.problem import Allocation, user_rates
from fdmc_gym.scenario import Scenario

from ..objectives.queue_cost import Outlook, utility_of_sending
from ..objectives.table import can_plan
from ..solvers.concave.solve import sca_myopic
from .rules import RowRule, Rule
from .simple import Myopic, on_estimates


def lookahead_rule(scenario: Scenario) -> Rule:
    """Without traffic nothing can wait, and it is `sca-myopic`."""
    return on_estimates(scenario, Lookahead(scenario) if can_plan(scenario) else Myopic(scenario))


class Queues(NamedTuple):
    left: np.ndarray  # what is expected to be left in each queue, by age: (U, deadline_slots)
    slots_played: int


class Lookahead(RowRule):
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._observations, self._actions = ObservationCoder(scenario), ActionCoder(scenario)

    def first_state(self) -> Queues:
        traffic: Any = self._scenario.objective
        return Queues(np.zeros((self._scenario.sizes.n_users, traffic.deadline_slots)), 0)

    def act(self, observation: np.ndarray, state: Queues) -> tuple[np.ndarray, Queues]:
        scenario, slot = self._scenario, self._observations.decode(observation)
        users = self._observations.split(observation)[1]
        queue = observed_queue(users, state.left)
        slots_left = scenario.episode_slots - 1 - state.slots_played
        outlook = Outlook(scenario, slot, read_queues(users)[0], queue, slots_left)
        allocation = self.allocate(outlook)
        left = left_after(queue, user_rates(slot, allocation))
        slots_played = (state.slots_played + 1) % scenario.episode_slots
        return self._actions.encode(allocation), Queues(left, slots_played)

    def allocate(self, outlook: Outlook) -> Allocation:
        return sca_myopic(outlook.slot, utility_of_sending(outlook))


def observed_queue(users: np.ndarray, left: np.ndarray) -> np.ndarray:
    """Each queue by age, oldest first, in bit/s/Hz for one slot: what was expected to be left,
    mended to agree with the observed features. The rest of the backlog has just arrived."""
    _, backlog, expiring = read_queues(users)
    deadline = left.shape[1]
    oldest = deadline - np.rint(users[3] * deadline)
    queue = np.where(np.arange(deadline) >= oldest[:, None], left, 0.0)
    queue[:, 0], younger = 0, np.maximum(backlog - expiring, 0)
    queue = _without_oldest(queue, queue.sum(axis=1) - younger)
    queue[:, -1] += np.maximum(younger - queue.sum(axis=1), 0)
    queue[:, 0] += expiring
    return queue


def left_after(queue: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """The queues in the next slot, before any arrivals, if each user is given that rate (U,)."""
    return np.pad(_without_oldest(queue, rate)[:, 1:], ((0, 0), (0, 1)))


def _without_oldest(queue: np.ndarray, amount: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(queue.cumsum(axis=1) - amount[:, None], 0), queue)
