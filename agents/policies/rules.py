"""What a policy is, and how a solver becomes one."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol, cast

import numpy as np

from fdmc_gym import checks
from fdmc_gym.encoding import OBSERVATION_HIGH, ActionCoder, ObservationCoder
from fdmc_gym.network.encoding import observation_coder
from fdmc_gym.problem import Allocation
from fdmc_gym.scenario import Scenario
from fdmc_gym.wrappers import from_dict

from ..solvers.concave.reward import maximise_reward
from ..solvers.slot.baselines import downlink_only, uplink_only
from .forecasts.linear import Forecaster, State


class Policy(Protocol):
    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """The action and the next state, for one observation or a batch of them."""


class Rule(Protocol):
    def __call__(
        self,
        observations: np.ndarray,
        state: State | None,
        episode_start: np.ndarray,
        deterministic: bool,
    ) -> tuple[np.ndarray, State | None]:
        """`predict`, for a checked batch of flat observations."""


class RulePolicy:
    """Gives a rule the signature of Stable-Baselines3's `predict`. Each cell is a row to it."""

    def __init__(self, scenario: Scenario, rule: Rule) -> None:
        self._coder = observation_coder(scenario)
        self._most_axes = 2 + len(scenario.cell_axis)
        self._rule = rule

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        if isinstance(observation, tuple):
            raise TypeError("observation is a tuple. Unpack it: observation, info = env.reset().")
        if isinstance(observation, Mapping):
            observation = from_dict(self._coder, observation)
        observation = checks.real_array("observation", observation)
        size, rows = self._coder.size, observation.shape[:-1]
        if observation.shape[-1:] != (size,) or observation.ndim > self._most_axes or 0 in rows:
            raise ValueError(
                f"observation must have shape ({size},) or (B, {size}), not {observation.shape}."
            )
        least, most = checks.extremes(observation)
        if not (least >= 0 and most <= OBSERVATION_HIGH):
            raise ValueError(
                f"observation must be from 0 to {OBSERVATION_HIGH:g}, with no NaN. "
                "Pass it as the environment gives it, without normalising."
            )
        batch = observation.reshape(-1, size)
        if state is not None and len(state[0]) != len(batch):
            raise ValueError("state is from a batch of another size. Start again with state=None.")
        start = np.ravel(np.asarray(False if episode_start is None else episode_start, bool))
        if len(start) not in (1, len(batch), *rows[:1]):
            raise ValueError(f"episode_start must have one entry for each of {rows} observations.")
        start = start.repeat(len(batch) // len(start))
        actions, state = self._rule(batch, state, start, deterministic)
        return actions.reshape(*rows, -1), state


def on_estimates(scenario: Scenario, rule: Rule) -> Rule:
    """Where reports are stale or noisy, the rule gets estimates of the present gains instead."""
    return rule if scenario.has_perfect_csi else Forecasting(scenario, rule)


def on_own_cell(scenario: Scenario, rule: Rule) -> Rule:
    """In a network, a single cell's rule gets the part of the observation that it knows."""
    if not scenario.cell_axis:
        return rule
    size = ObservationCoder(scenario).size

    def without_neighbours(observations: np.ndarray, *rest: Any) -> tuple[np.ndarray, State | None]:
        return rule(observations[:, :size], *rest)

    return cast(Rule, without_neighbours)


class Solving:
    """Decode the observation, solve, and encode the action."""

    def __init__(self, scenario: Scenario, solver: Callable[..., Allocation]) -> None:
        self._observations, self._actions = ObservationCoder(scenario), ActionCoder(scenario)
        self._solver = solver

    def __call__(
        self, observations: np.ndarray, state: Any, episode_start: np.ndarray, deterministic: bool
    ) -> tuple[np.ndarray, None]:
        return np.array([self.act(observation) for observation in observations]), None

    def act(self, observation: np.ndarray) -> np.ndarray:
        return self._actions.encode(self._solver(self._observations.decode(observation)))


class Myopic(Solving):
    """`sca-myopic`: read the slot's own reward from the observation, and maximise it."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, partial(maximise_reward, cost=scenario.objective.power_cost))
        self._scenario = scenario

    def act(self, observation: np.ndarray) -> np.ndarray:
        users = self._observations.split(observation)[1]
        utility = self._scenario.objective.slot_utility(self._scenario, users)
        return self._actions.encode(self._solver(self._observations.decode(observation), utility))


class HalfDuplex:
    """Downlink-only and uplink-only slots in turn. The state says whose turn is next."""

    def __init__(self, scenario: Scenario) -> None:
        self._turns = (Solving(scenario, downlink_only), Solving(scenario, uplink_only))
        self._reminder = StateReminder("half-duplex", "never serves the uplink")

    def __call__(
        self, observations: np.ndarray, state: Any, episode_start: np.ndarray, deterministic: bool
    ) -> tuple[np.ndarray, State]:
        self._reminder.notice(state, episode_start)
        turn = np.where(episode_start, 0, 0 if state is None else state[0])
        actions = [self._turns[t].act(row) for t, row in zip(turn, observations, strict=True)]
        return np.array(actions), (1 - turn,)


class Forecasting:
    """Shows a rule the estimated present gains in place of the reports.

    Its state is the forecaster's two arrays, and then the rule's own.
    """

    def __init__(self, scenario: Scenario, rule: Rule, forecaster: Any = None) -> None:
        self._forecaster, self._rule = forecaster or Forecaster(scenario), rule
        self._reminder = StateReminder("This policy", "has no window of past reports")

    def __call__(
        self, observations: np.ndarray, state: Any, episode_start: np.ndarray, deterministic: bool
    ) -> tuple[np.ndarray, State]:
        self._reminder.notice(state, episode_start)
        window, own = (None, None) if state is None else (state[:2], state[2:] or None)
        estimates, window = self._forecaster.update(observations, window, episode_start)
        actions, own = self._rule(estimates, own, episode_start, deterministic)
        return actions, (*window, *(own or ()))


class StateReminder:
    """Warns a caller who keeps dropping `state`, which would lower the score in silence."""

    CALLS = 5

    def __init__(self, who: str, harm: str) -> None:
        self._message = (
            f"{who} {harm} unless its state comes back: action, state = policy.predict(obs, state)."
        )
        self._calls_without_state = 0

    def notice(self, state: Any, episode_start: np.ndarray) -> None:
        dropped = state is None and not episode_start.all()
        self._calls_without_state = self._calls_without_state + 1 if dropped else 0
        if self._calls_without_state == self.CALLS:
            warnings.warn(self._message, stacklevel=4)


class EachCell:
    """A network's policy, made of one for each cell that is shown its own row and nothing else."""

    def __init__(self, policies: Sequence[Policy]) -> None:
        self._policies = policies

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        states = state or [None] * len(self._policies)
        # Copies, because a view's base would hold the other cells' rows.
        answers = [
            ask(policy, row.copy(), own, np.array(episode_start), deterministic)
            for policy, row, own in zip(self._policies, observation, states, strict=True)
        ]
        return np.array([action for action, _ in answers]), [own for _, own in answers]


def ask(
    policy: Policy, observation: Any, state: Any, episode_start: Any, deterministic: bool = True
) -> tuple[Any, Any]:
    answer = policy.predict(
        observation, state=state, episode_start=episode_start, deterministic=deterministic
    )
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise TypeError("predict must return two values: the action and the state.")
    return answer[0], answer[1]
