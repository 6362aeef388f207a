"""`sca-lookahead`: `sca-myopic`, on a utility that counts what a slot leaves for later ones.

With traffic, a bit that is left is either dropped, which loses its whole worth, or sent later in
place of other traffic. queue_cost.py estimates that cost from each queue by age, which this file
follows. With `averaging_slots`, the utility comes from windows/planner.py.
"""

from collections.abc import Callable
from functools import partial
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
from .duplex import DuplexMode
from .rules import RowRule, Rule
from .simple import Myopic, on_estimates
from .windows.planner import WindowPlanner

# From a slot, the observed weights and features, the last plan, and the rates that the users are
# thought to have received in the last slot, to the utility to maximise now and the next plan. The
# plan and the rates are None at first, and stay so if there is nothing to plan.
Planner = Callable[[Slot, np.ndarray, Any, Any], tuple[SlotUtility, Any]]


def looks_ahead(scenario: Scenario) -> bool:
    return can_plan(scenario) or scenario.window_slots > 1


def lookahead_rule(scenario: Scenario) -> Rule:
    """Where nothing can wait, it is `sca-myopic`."""
    rule = Lookahead(scenario) if looks_ahead(scenario) else Myopic(scenario)
    return on_estimates(scenario, rule)


def make_planner(scenario: Scenario, mode: DuplexMode | None = None) -> Planner:
    """A duplex `mode` limits what later slots can send. The planner gets the slot unrestricted."""
    if scenario.window_slots > 1:
        return WindowPlanner(scenario, mode)
    if can_plan(scenario):
        return partial(_plan_queues, scenario, mode)
    return lambda slot, users, *_: (scenario.objective.slot_utility(scenario, users), None)


class Queues(NamedTuple):
    queue: np.ndarray  # as in `Outlook`, before the slot is sent
    slots_played: int


def _plan_queues(
    scenario: Scenario,
    mode: DuplexMode | None,
    slot: Slot,
    users: np.ndarray,
    plan: Queues | None,
    last_rate: np.ndarray | None,
) -> tuple[SlotUtility, Queues]:
    outlook, plan = outlook_of(scenario, slot, users, plan, last_rate)
    return utility_of_sending(outlook if mode is None else _in_mode(outlook, mode)), plan


def _in_mode(outlook: Outlook, mode: DuplexMode) -> Outlook:
    """A bit that would not live to its user's next turn expires now, and later slots carry less."""
    next_turn = mode.slots_to_next_turn()[:, None]
    slots_to_live = np.minimum(np.arange(outlook.queue.shape[1]), outlook.slots_left)
    queue = np.where(slots_to_live >= next_turn, outlook.queue, 0.0)
    queue[:, 0] = np.where(slots_to_live < next_turn, outlook.queue, 0.0).sum(axis=1)
    return outlook._replace(queue=queue, share=mode.shares())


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

    def __init__(self, scenario: Scenario, mode: DuplexMode | None = None) -> None:
        self._scenario, self._mode = scenario, mode
        self._plan = make_planner(scenario, mode)
        self._observations, self._actions = ObservationCoder(scenario), ActionCoder(scenario)

    def first_state(self) -> tuple[None, None]:
        return None, None

    def act(self, observation: np.ndarray, state: tuple[Any, Any]) -> tuple[np.ndarray, Any]:
        slot = self._observations.decode(observation)
        users = self._observations.split(observation)[1]
        utility, plan = self._plan(slot, users, *state)
        if self._mode:
            slot = self._mode.restrict_slot(slot)
        allocation = maximise_reward(slot, utility, self._scenario.objective.power_cost)
        if self._mode:
            allocation = self._mode.enforce(slot, allocation)
        rate = None if plan is None else user_rates(slot, allocation)
        return self._actions.encode(allocation), (plan, rate)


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
