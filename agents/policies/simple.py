"""The simplest rules, and rules that wrap another."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fdmc_gym.encoding import ActionCoder, ObservationCoder
from fdmc_gym.problem import Allocation
from fdmc_gym.scenario import Scenario

from ..solvers.concave.reward import maximise_reward
from ..solvers.slot.baselines import downlink_only, uplink_only
from .forecasts.linear import Forecaster
from .rules import RowRule, Rule


class Solving(RowRule):
    """Decode the observation, solve, and encode the action."""

    def __init__(self, scenario: Scenario, solver: Callable[..., Allocation]) -> None:
        self._observations, self._actions = ObservationCoder(scenario), ActionCoder(scenario)
        self._solver = solver

    def act(self, observation: np.ndarray, state: None) -> tuple[np.ndarray, None]:
        return self._actions.encode(self._solver(self._observations.decode(observation))), None


class Myopic(RowRule):
    """`sca-myopic`: read the slot's own reward from the observation, and maximise it."""

    def __init__(self, scenario: Scenario) -> None:
        self._observations, self._actions = ObservationCoder(scenario), ActionCoder(scenario)
        self._scenario = scenario

    def act(self, observation: np.ndarray, state: None) -> tuple[np.ndarray, None]:
        objective, users = self._scenario.objective, self._observations.split(observation)[1]
        utility = objective.slot_utility(self._scenario, users)
        slot = self._observations.decode(observation)
        return self._actions.encode(maximise_reward(slot, utility, objective.power_cost)), None


class HalfDuplex(RowRule):
    """Downlink-only and uplink-only slots in turn. The state says whose turn is next."""

    def __init__(self, scenario: Scenario) -> None:
        self._turns = (Solving(scenario, downlink_only), Solving(scenario, uplink_only))

    def first_state(self) -> int:
        return 0

    def act(self, observation: np.ndarray, turn: int) -> tuple[np.ndarray, int]:
        action, _ = self._turns[turn].act(observation, None)
        return action, 1 - turn


class RoundRobin(RowRule):
    """Each subcarrier goes to the next of the K + J users, downlink users first, and each budget
    is split evenly among its links. The state is the user whose turn is next."""

    def __init__(self, scenario: Scenario) -> None:
        self._sizes, self._budgets_w = scenario.sizes, scenario.budgets_w
        self._actions = ActionCoder(scenario)

    def first_state(self) -> int:
        return 0

    def act(self, observation: np.ndarray, next_user: int) -> tuple[np.ndarray, int]:
        n, k, j = self._sizes
        user = (next_user + np.arange(n)) % (k + j)
        is_uplink = user >= k
        transmitter = np.where(is_uplink, 1 + user - k, 0)  # the base station is the first
        power_w = self._budgets_w[transmitter] / np.bincount(transmitter)[transmitter]
        allocation = Allocation(
            downlink_user=np.where(is_uplink, 0, user),
            uplink_user=np.where(is_uplink, user - k, 0),
            downlink_power_w=power_w * ~is_uplink,
            uplink_power_w=power_w * is_uplink,
        )
        return self._actions.encode(allocation), (next_user + n) % (k + j)


class Forecasting:
    """Shows a rule the estimated present gains in place of the reports.

    A forecaster is a rule too, whose action is the observation with its estimates put in.
    """

    def __init__(self, forecaster: Rule, rule: Rule) -> None:
        self._forecaster, self._rule = forecaster, rule

    def first_state(self) -> tuple[Any, Any]:
        return self._forecaster.first_state(), self._rule.first_state()

    def step(
        self, observations: np.ndarray, states: Sequence[Any], deterministic: bool = True
    ) -> tuple[Any, Sequence[Any]]:
        reports, own = zip(*states, strict=True)
        estimates, next_reports = self._forecaster.step(observations, reports)
        actions, next_own = self._rule.step(np.asarray(estimates), own, deterministic)
        return actions, list(zip(next_reports, next_own, strict=True))


class OwnCell:
    """In a network, shows a single cell's rule the part of the observation that it knows."""

    def __init__(self, scenario: Scenario, rule: Rule) -> None:
        self._size, self._rule = ObservationCoder(scenario).size, rule

    def first_state(self) -> Any:
        return self._rule.first_state()

    def step(
        self, observations: np.ndarray, states: Sequence[Any], deterministic: bool = True
    ) -> tuple[Any, Sequence[Any]]:
        return self._rule.step(observations[:, : self._size], states, deterministic)


def on_estimates(scenario: Scenario, rule: Rule) -> Rule:
    """Where reports are stale or noisy, the rule gets estimates of the present gains instead."""
    return rule if scenario.has_perfect_csi else Forecasting(Forecaster(scenario), rule)


def on_own_cell(scenario: Scenario, rule: Rule) -> Rule:
    return OwnCell(scenario, rule) if scenario.cell_axis else rule
