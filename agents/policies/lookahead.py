"""`sca-lookahead`: `sca-myopic`, with each queued bit worth what it would cost to leave it.

A bit that is left is either dropped, which loses its whole worth, or sent later in place of other
traffic. queue_cost.py estimates that cost from each queue by age, which this file follows.
"""

from typing import Any

import numpy as np

from fdmc_gym.encoding import ActionCoder, ObservationCoder
from fdmc_gym.objectives.traffic import read_queues
from fdmc_gym.problem import Allocation, user_rates
from fdmc_gym.scenario import Scenario

from ..objectives.queue_cost import Outlook, utility_of_sending
from ..objectives.table import can_plan
from ..solvers.concave.solve import sca_myopic
from .forecasts.linear import Forecaster, State
from .rules import Myopic, Rule, StateReminder, on_estimates


def lookahead_rule(scenario: Scenario) -> Rule:
    """Without traffic nothing can wait, and it is `sca-myopic`."""
    return Lookahead(scenario) if can_plan(scenario) else on_estimates(scenario, Myopic(scenario))


class Lookahead:
    """Its state is what it expects to be left in the queues (B, U, deadline_slots), the number of
    slots played (B,), and with stale reports the forecaster's state."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._observations, self._actions = ObservationCoder(scenario), ActionCoder(scenario)
        self._forecaster = None if scenario.has_perfect_csi else Forecaster(scenario)
        self._reminder = StateReminder("sca-lookahead", "cannot tell the ages of the queued bits")

    def __call__(
        self, observations: np.ndarray, state: Any, episode_start: np.ndarray, deterministic: bool
    ) -> tuple[np.ndarray, State]:
        self._reminder.notice(state, episode_start)
        scenario, batch = self._scenario, len(observations)
        traffic: Any = scenario.objective
        left = np.zeros((batch, scenario.sizes.n_users, traffic.deadline_slots))
        played = np.zeros(batch, np.int64)
        reports: State = ()
        if state is not None:
            left[~episode_start], played[~episode_start] = (
                part[~episode_start] for part in state[:2]
            )
        if self._forecaster:
            past = None if state is None else state[2:]
            observations, reports = self._forecaster.update(observations, past, episode_start)

        actions = []
        for row, observation in enumerate(observations):
            slot, users = (
                self._observations.decode(observation),
                self._observations.split(observation)[1],
            )
            queue = observed_queue(users, left[row])
            slots_left = scenario.episode_slots - 1 - int(played[row])
            allocation = self.allocate(
                Outlook(scenario, slot, read_queues(users)[0], queue, slots_left)
            )
            left[row] = left_after(queue, user_rates(slot, allocation))
            actions.append(self._actions.encode(allocation))
        return np.array(actions), (left, (played + 1) % scenario.episode_slots, *reports)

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
