"""What a policy is, what a rule is, and how a rule becomes a policy.

A policy has the `predict` of Stable-Baselines3. A rule is simpler to write: it gives its first
state, and takes one step. `RulePolicy` checks the input, keeps a state for each row of a batch,
and starts that state again with each episode.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from fdmc_gym import checks
from fdmc_gym.encoding import OBSERVATION_HIGH
from fdmc_gym.network.encoding import observation_coder
from fdmc_gym.scenario import Scenario
from fdmc_gym.wrappers import from_dict

CALLS_BEFORE_REMINDER = 5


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
    """A state belongs to one row, which is one cell in one episode. It is None if there is nothing
    to remember. A rule never changes a state in place, since the caller may use it again."""

    def first_state(self) -> Any:
        """A row's state as its episode starts."""

    def step(
        self, observations: np.ndarray, states: Sequence[Any], deterministic: bool = True
    ) -> tuple[Any, Sequence[Any]]:
        """Each row's action and next state, from flat observations (rows, D)."""


class RowRule:
    """A rule that takes one row at a time. A subclass writes `act`, and perhaps `first_state`."""

    def first_state(self) -> Any:
        return None

    def act(self, observation: np.ndarray, state: Any) -> tuple[Any, Any]:
        """The action and the next state."""
        raise NotImplementedError

    def step(
        self, observations: np.ndarray, states: Sequence[Any], deterministic: bool = True
    ) -> tuple[Any, Sequence[Any]]:
        actions, states = zip(*map(self.act, observations, states), strict=True)
        return actions, states


class RulePolicy:
    """Gives a rule the signature of `predict`. Its state is a tuple of the rows' states, or None
    if they hold nothing."""

    def __init__(self, scenario: Scenario, rule: Rule) -> None:
        self._coder = observation_coder(scenario)
        self._most_axes = 2 + len(scenario.cell_axis)
        self._rule = rule
        self._calls_without_state = 0

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        observation = self._checked(observation)
        rows, batch = observation.shape[:-1], observation.reshape(-1, self._coder.size)
        if state is not None and len(state) != len(batch):
            raise ValueError("state is from a batch of another size. Start again with state=None.")
        starts = np.ravel(np.asarray(False if episode_start is None else episode_start, bool))
        if len(starts) not in (1, len(batch), *rows[:1]):
            raise ValueError(f"episode_start must have one entry for each of {rows} observations.")

        states = [
            self._rule.first_state() if starts_now or state is None else state[row]
            for row, starts_now in enumerate(starts.repeat(len(batch) // len(starts)))
        ]
        actions, next_states = self._rule.step(batch, states, deterministic)
        has_memory = _holds_something(next_states[0])
        self._remind(is_dropped=has_memory and state is None and not starts.all())
        return np.asarray(actions).reshape(*rows, -1), tuple(next_states) if has_memory else None

    def _checked(self, observation: Any) -> np.ndarray:
        if isinstance(observation, tuple):
            raise TypeError("observation is a tuple. Unpack it: observation, info = env.reset().")
        if isinstance(observation, Mapping):
            observation = from_dict(self._coder, observation)
        observation = checks.real_array("observation", observation)
        size, shape = self._coder.size, observation.shape
        if shape[-1:] != (size,) or len(shape) > self._most_axes or 0 in shape:
            raise ValueError(f"observation must have shape ({size},) or (B, {size}), not {shape}.")
        least, most = checks.extremes(observation)
        if not (least >= 0 and most <= OBSERVATION_HIGH):
            raise ValueError(
                f"observation must be from 0 to {OBSERVATION_HIGH:g}, with no NaN. "
                "Pass it as the environment gives it, without normalising."
            )
        return observation

    def _remind(self, is_dropped: bool) -> None:
        """Warns a caller who keeps dropping `state`, which would lower the score in silence."""
        self._calls_without_state = self._calls_without_state + 1 if is_dropped else 0
        if self._calls_without_state == CALLS_BEFORE_REMINDER:
            warnings.warn(
                "This policy plays every slot as an episode's first unless its state comes back: "
                "action, state = policy.predict(obs, state).",
                stacklevel=3,
            )


def _holds_something(state: Any) -> bool:
    """A rule that wraps others keeps a tuple of their states, and all of them may be None."""
    return any(map(_holds_something, state)) if isinstance(state, tuple) else state is not None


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
