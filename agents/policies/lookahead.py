"""`sca-lookahead`: `sca-myopic`, with each queued bit worth what it would cost to leave it.

A bit that is left is either dropped, which loses its whole worth, or sent later in place of other
traffic. queue_cost.py estimates that cost from each queue by age, which this file follows.
"""

from typing import Any, NamedTuple

import numpy as np

from fdmc_gym.encoding import ActionCoder, ObservationCoder
from fdmc_gym.objectives.concave import SlotUtility
from fdmc_gym.objectives.traffic import read_queues
from fdmc_gym.problem import Slot, user_rates
from fdmc_gym.scenario import Scenario

from ..objectives.queue_cost import Outlook, utility_of_sending
from ..objectives.table import can_plan
from ..solvers.concave.reward import maximise_reward
from .rules import RowRule, Rule
from .simple import Myopic, on_estimates


def lookahead_rule(scenario: Scenario) -> Rule:
    """Without traffic nothing can wait, and it is `sca-myopic`."""
    return on_estimates(scenario, Lookahead(scenario) if can_plan(scenario) else Myopic(scenario))


class Queues(NamedTuple):
    queue: np.ndarray  # as in `Outlook`, before the slot is sent
    slots_played: int


def plan_slot(
    scenario: Scenario, slot: Slot, users: np.ndarray, plan: Any, last_rate: np.ndarray | None
) -> tuple[SlotUtility, Any]:
    """The utility to maximise in this slot, and the plan to pass back in the next.

    `users` are the observed weights and features, and `last_rate` is what each user is thought to
    have received in the last slot. It and `plan` are None at first. The plan stays None if the
    objective leaves nothing to plan, and the utility is then the slot's own reward.
    """
    if not can_plan(scenario):
        return scenario.objective.slot_utility(scenario, users), None
    outlook, plan = outlook_of(scenario, slot, users, plan, last_rate)
    return utility_of_sending(outlook), plan


def outlook_of(
    scenario: Scenario, slot: Slot, users: np.ndarray, last: Queues | None, last_rate: Any
) -> tuple[Outlook, Queues]:
    traffic: Any = scenario.objective
    left, played = np.zeros((scenario.sizes.n_users, traffic.deadline_slots)), 0
    if last is not None:
        left = left_after(last.queue, last_rate)
        played = (last.slots_played + 1) % scenario.episode_slots
    queue, slots_left = observed_queue(users, left), scenario.episode_slots - 1 - played
    return Outlook(scenario, slot, read_queues(users)[0], queue, slots_left), Queues(queue, played)


class Lookahead(RowRule):
    """Its state is the plan, and the rates that it expects its last allocation to have given."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._observations, self._actions = ObservationCoder(scenario), ActionCoder(scenario)

    def first_state(self) -> tuple[None, None]:
        return None, None

    def act(self, observation: np.ndarray, state: tuple[Any, Any]) -> tuple[np.ndarray, Any]:
        slot = self._observations.decode(observation)
        users = self._observations.split(observation)[1]
        utility, plan = plan_slot(self._scenario, slot, users, *state)
        allocation = maximise_reward(slot, utility, self._scenario.objective.power_cost)
        return self._actions.encode(allocation), (plan, user_rates(slot, allocation))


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
