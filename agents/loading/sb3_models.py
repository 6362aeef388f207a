"""Stable-Baselines3 models as policies, with the wrappers and statistics that they trained with."""

import copy
import hashlib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize

from fdmc_gym.network.encoding import observation_coder
from fdmc_gym.scenario import Scenario
from fdmc_gym.wrappers import as_dict, from_dict, pairing_to_action

from .spaces import USE_A_FACTORY, layers, other_cell, scenario_of, unknown_wrappers, wrapper_in
from .vec_normalize import Choice, check_statistics, detached, was_normalised

TRAINING_ONLY = ("env", "_vec_normalize_env", "replay_buffer", "rollout_buffer", "_logger")


class OwnStack:
    """A model under its own VecNormalize, and nothing else.

    `model` is an algorithm or its policy. `notes` say how it is scored, and what is in doubt.
    """

    def __init__(self, model: Any, normaliser: VecNormalize | None) -> None:
        self._model, self._normaliser = copy.copy(model), normaliser and detached(normaliser)
        if isinstance(model, BaseAlgorithm):
            vars(self._model).update(dict.fromkeys(TRAINING_ONLY))
        self.notes: list[str] = []

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        if self._normaliser is not None:
            observation = self._normaliser.normalize_obs(observation)
        return self._model.predict(
            observation, state=state, episode_start=episode_start, deterministic=deterministic
        )

    @property
    def digest(self) -> str:
        """Of the weights, and of what the statistics make of one observation."""
        network = getattr(self._model, "policy", self._model)
        arrays = [tensor.cpu().numpy() for tensor in network.state_dict().values()]
        if self._normaliser is not None:
            space = self._model.observation_space
            zeros = spaces.unflatten(space, np.zeros(spaces.flatdim(space)))
            arrays.append(spaces.flatten(space, self._normaliser.normalize_obs(zeros)))
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


class ModelPolicy(OwnStack):
    """Takes the environment's own observations, and gives its own actions."""

    def __init__(self, model: Any, normaliser: VecNormalize | None, scenario: Scenario) -> None:
        super().__init__(model, normaliser)
        self._coder = observation_coder(scenario)
        self.converts_actions = isinstance(model.action_space, spaces.MultiDiscrete)
        self.is_tied_to_env = False  # whose VecNormalize does the normalising

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        if isinstance(observation, Mapping):
            observation = from_dict(self._coder, observation)
        if self._normaliser is not None and np.min(observation) < 0:
            raise ValueError("observation is normalised already. This policy does that itself.")
        rows = np.shape(observation)[:-1]
        if len(rows) > 1:  # a batch of networks
            observation = observation.reshape(-1, self._coder.size)
        if episode_start is not None and rows:
            episode_start = np.repeat(episode_start, len(observation) // np.size(episode_start))
        if isinstance(self._model.observation_space, spaces.Dict):
            observation = as_dict(self._coder, observation)
        action, state = super().predict(observation, state, episode_start, deterministic)
        action = action.reshape(*rows, -1)
        converts = self.converts_actions
        return (pairing_to_action(self._coder.sizes, action) if converts else action), state


def check_spaces(name: str, observed: Any, acted: Any, scenario: Scenario) -> None:
    if cause := wrapper_in(observed, acted, scenario):
        raise ValueError(f"{name} was trained under a wrapper that {cause}. {USE_A_FACTORY}")
    if cause := other_cell(observed, acted, scenario):
        raise ValueError(f"{name} is a model for other spaces: {cause}")


def model_policy(
    name: str,
    model: Any,
    statistics: Choice,
    scenario: Scenario,
    trained_on: Scenario | None = None,
) -> ModelPolicy:
    """Refuses what the spaces hide but the model shows, and warns of what nothing shows."""
    network, (_, k, j) = getattr(model, "policy", model), scenario.sizes
    sizes = trained_on.sizes if trained_on else getattr(network, "sizes", None)
    if isinstance(sizes, type(scenario.sizes)) and sizes != scenario.sizes:
        raise ValueError(
            f"{name} was trained with {sizes.n_downlink} downlink and {sizes.n_uplink} uplink "
            f"users, and this cell has {k} and {j}. Use the cell that it trained on."
        )
    doubts = [statistics.doubt] if statistics.doubt else []
    is_flat = all(isinstance(s, spaces.Box) for s in (model.observation_space, model.action_space))
    if sizes is None and k != j and is_flat:
        doubts.append(
            f"{name} is taken to know {k} downlink and {j} uplink users. "
            f"Its spaces would be the same with {j} and {k}."
        )
    if "Maskable" in " ".join(kind.__name__ for kind in type(network).__mro__):
        doubts.append(f"{name} acts without action masks. If it needs its own, give a factory.")
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    policy = ModelPolicy(model, statistics.normaliser, scenario)
    policy.notes += [f"{name}: {statistics.note}.", *doubts]
    return policy


def live_model_policy(name: str, model: Any, scenario: Scenario) -> ModelPolicy:
    """The model's own environment shows its wrappers, its statistics and its cell."""
    check_spaces(name, model.observation_space, model.action_space, scenario)
    if not isinstance(model, BaseAlgorithm):
        doubt = f"{name} is a bare policy, which does not show whether it needs VecNormalize."
        return model_policy(
            name, model, Choice(None, "no VecNormalize statistics", doubt), scenario
        )

    env = model.get_env()
    if unknown := unknown_wrappers(env) + _unknown_vec_wrappers(env):
        raise ValueError(f"{name} was trained under {unknown[0]}. {USE_A_FACTORY}")
    normaliser = model.get_vec_normalize_env()
    statistics = check_statistics(name, vars(model), normaliser, "its env" if normaliser else "")
    if env is None and was_normalised(vars(model)) is None:
        statistics = statistics._replace(doubt=f"{name} has no env to show any VecNormalize.")
    elif statistics.normaliser is not None:  # it acts with these, whatever their age
        statistics = statistics._replace(doubt=None)
    trained_on = scenario_of(env)
    policy = model_policy(name, model, statistics, scenario, trained_on)
    if trained_on is not None:
        theirs, ours = trained_on.describe(), scenario.describe()
        if others := [f"{key}={value}" for key, value in theirs.items() if value != ours.get(key)]:
            policy.notes.append(f"{name}: its own env has {', '.join(others)}.")
    return policy


def wrapped_model_policy(name: str, model: Any, env: Any) -> OwnStack:
    """`env` is in the wrappers that the user gave."""
    normaliser = model.get_vec_normalize_env() if isinstance(model, BaseAlgorithm) else None
    return own_stack(name, model, Choice(normaliser, "its env"), env)


def own_stack(name: str, model: Any, statistics: Choice, env: Any) -> OwnStack:
    return OwnStack(model, statistics.normaliser)


def _unknown_vec_wrappers(env: Any) -> list[str]:
    """Stable-Baselines3's own either show in the spaces or leave observations and actions be."""
    kinds = [type(layer) for layer in layers(env) if isinstance(layer, VecEnvWrapper)]
    return [
        kind.__name__
        for kind in kinds
        if not kind.__module__.startswith("stable_baselines3")
        and not issubclass(kind, VecNormalize)
    ]
