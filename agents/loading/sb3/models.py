"""Stable-Baselines3 models as policies, with the wrappers and statistics that they trained with."""

import copy
import hashlib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from fdmc_gym.network.encoding import observation_coder
from fdmc_gym.scenario import Scenario
from fdmc_gym.wrappers import as_dict, from_dict, pairing_to_action

from ..spaces import give_an_entry, has_bounds_of, layers, misfit, scenario_of
from ..wrapping import action_masks_of, takes_action_masks
from .probe import Untried, what_wrappers_change
from .vec_normalize import Choice, check_statistics, detached, under_wrappers, was_normalised

TRAINING_ONLY = ("env", "_vec_normalize_env", "replay_buffer", "rollout_buffer", "_logger")


class NormalisedModel:
    """A model under its own VecNormalize, and nothing else.

    `model` is an algorithm or its policy. `notes` tell the report how it is scored, and what could
    not be checked.
    """

    def __init__(self, model: Any, normaliser: VecNormalize | None) -> None:
        self._model, self._normaliser = copy.copy(model), normaliser and detached(normaliser)
        if isinstance(model, BaseAlgorithm):
            vars(self._model).update(dict.fromkeys(TRAINING_ONLY))
        self._takes_masks = takes_action_masks(model)
        self.notes: list[str] = []

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[np.ndarray, Any]:
        if self._normaliser is not None:
            observation = self._normaliser.normalize_obs(observation)
        masks = {"action_masks": action_masks} if self._takes_masks else {}
        return self._model.predict(
            observation,
            state=state,
            episode_start=episode_start,
            deterministic=deterministic,
            **masks,
        )

    @property
    def digest(self) -> str:
        """A hash of the weights, and of an observation of zeros after it has been normalised."""
        network = getattr(self._model, "policy", self._model)
        arrays = [tensor.cpu().numpy() for tensor in network.state_dict().values()]
        if self._normaliser is not None:
            space = self._model.observation_space
            zeros = spaces.unflatten(space, np.zeros(spaces.flatdim(space)))
            arrays.append(spaces.flatten(space, self._normaliser.normalize_obs(zeros)))
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


class ModelPolicy(NormalisedModel):
    """A model that acts in the bare environment. If it was trained under `DictObservation` or
    `MultiDiscreteAction`, this does their work."""

    def __init__(self, model: Any, normaliser: VecNormalize | None, scenario: Scenario) -> None:
        super().__init__(model, normaliser)
        self._coder = observation_coder(scenario)
        self.converts_actions = isinstance(model.action_space, spaces.MultiDiscrete)
        self.is_tied_to_env = False  # True if the env's own VecNormalize does the normalising

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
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
        action, state = super().predict(
            observation, state, episode_start, deterministic, action_masks
        )
        action = action.reshape(*rows, -1)
        converts = self.converts_actions
        return (pairing_to_action(self._coder.sizes, action) if converts else action), state


def check_spaces(name: str, observed: Any, acted: Any, scenario: Scenario) -> None:
    if cause := misfit(observed, acted, scenario):
        advice = f" {give_an_entry()}" * ("wrapper" in cause)
        raise ValueError(f"{name} is a model for other spaces: {cause}{advice}")


def model_policy(
    name: str,
    model: Any,
    statistics: Choice,
    scenario: Scenario,
    trained_on: Scenario | None = None,
) -> ModelPolicy:
    """For a model that is given without wrappers."""
    caveats, k, j = [], scenario.n_downlink, scenario.n_uplink
    is_flat = all(isinstance(s, spaces.Box) for s in (model.observation_space, model.action_space))
    if not _check_users(name, model, scenario, trained_on) and k != j and is_flat:
        caveats.append(
            f"{name} is taken to know {k} downlink and {j} uplink users. "
            f"Its spaces would be the same with {j} and {k}."
        )
    policy = ModelPolicy(model, statistics.normaliser, scenario)
    policy.notes = _notes(name, model, statistics, caveats, has_masks=False)
    return policy


def wrapped_model_policy(name: str, model: Any, statistics: Choice, env: Any) -> NormalisedModel:
    """For a model that is given with its wrappers, which `env` is in."""
    caveats = []
    for kind in ("observation", "action"):
        own, given = getattr(model, f"{kind}_space"), getattr(env, f"{kind}_space")
        if type(own) is not type(given) or spaces.flatdim(own) != spaces.flatdim(given):
            raise ValueError(
                f"{name} has the {kind}s {_brief(own)}, and its wrap gives {_brief(given)}. Give "
                "all the wrappers that it trained in, ours too, and the cell that it trained on."
            )
        if not has_bounds_of(own, given):
            caveats.append(f"The {kind}s of {name} have other bounds than those its wrap gives.")
    normaliser = statistics.normaliser
    if normaliser and normaliser.observation_space != model.observation_space:
        raise ValueError(f"{name} has wrappers outside its VecNormalize. Do its work in wrap.")
    policy = NormalisedModel(model, normaliser)
    policy.notes = _notes(name, model, statistics, caveats, has_masks=bool(action_masks_of(env)))
    return policy


def live_model_policy(
    name: str, model: Any, scenario: Scenario, wrapped_env: Any
) -> NormalisedModel:
    """For a model that is still in memory. The environment that it trained in gives its
    VecNormalize and its scenario. If the user gave no wrap, its wrappers are tested too."""
    if wrapped_env is None:
        check_spaces(name, model.observation_space, model.action_space, scenario)
    policy: NormalisedModel
    env = model.get_env() if isinstance(model, BaseAlgorithm) else None
    untried = _check_wrappers(name, model, env) if wrapped_env is None else None
    statistics, trained_on = _statistics(name, model, wrapped_env is not None), scenario_of(env)
    if wrapped_env is None:
        policy = model_policy(name, model, statistics, scenario, trained_on)
    else:
        policy = wrapped_model_policy(name, model, statistics, wrapped_env)
    if untried:
        warnings.warn(untried, stacklevel=2)
        policy.notes.append(untried)
    if trained_on is not None:
        theirs, ours = trained_on.describe(), scenario.describe()
        if others := [f"{key}={value}" for key, value in theirs.items() if value != ours.get(key)]:
            policy.notes.append(f"{name}: its own env has {', '.join(others)}.")
    return policy


def _check_wrappers(name: str, model: Any, env: Any) -> str | None:
    """Raises if the wrappers of `env` change observations or actions. Returns a caveat if they
    cannot be tried."""
    try:
        changed = what_wrappers_change(env, env and model.get_vec_normalize_env())
    except Untried as reason:
        return (
            f"{name} is scored without any wrappers that it trained in, which cannot be tried "
            f"({reason}). If they change observations or actions, the score is wrong. "
            f"{give_an_entry()} With none, write Entry(model, wrap=lambda env: env)."
        )
    if changed:
        stack = " > ".join(dict.fromkeys(type(layer).__name__ for layer in layers(env)))
        raise ValueError(
            f"{name} was trained under wrappers that change {changed} ({stack}). {give_an_entry()}"
        )
    return None


def _statistics(name: str, model: Any, has_wrap: bool) -> Choice:
    if not isinstance(model, BaseAlgorithm):
        caveat = f"{name} is a bare policy, which does not show whether it needs VecNormalize."
        return Choice(None, "no VecNormalize statistics", caveat)
    saved = under_wrappers(vars(model)) if has_wrap else vars(model)
    normaliser, env = model.get_vec_normalize_env(), model.get_env()
    statistics = check_statistics(name, saved, normaliser, "its env" if normaliser else "")
    if env is None and was_normalised(saved) is None:
        return statistics._replace(caveat=f"{name} has no env to show any VecNormalize.")
    # A live model acts with its env's statistics, so they need no proof that they are its own.
    return statistics._replace(caveat=None) if statistics.normaliser else statistics


def _check_users(name: str, model: Any, scenario: Scenario, trained_on: Scenario | None) -> bool:
    """Raises if the model was trained with other numbers of users, and returns False if there is
    no way to tell. The flat spaces are the same when K and J are swapped."""
    network, k, j = getattr(model, "policy", model), scenario.n_downlink, scenario.n_uplink
    sizes = trained_on.sizes if trained_on else getattr(network, "sizes", None)
    if isinstance(sizes, type(scenario.sizes)) and sizes != scenario.sizes:
        raise ValueError(
            f"{name} was trained with {sizes.n_downlink} downlink and {sizes.n_uplink} uplink "
            f"users, and this cell has {k} and {j}. Use the cell that it trained on."
        )
    return sizes is not None


def _notes(
    name: str, model: Any, statistics: Choice, caveats: list[str], has_masks: bool
) -> list[str]:
    """The notes for the model's row. Each caveat among them is also raised as a warning."""
    caveats = [statistics.caveat, *caveats] if statistics.caveat else caveats
    if takes_action_masks(model) and not has_masks:
        caveats.append(
            f"{name} acts without action masks. To have them passed, give it as an Entry whose "
            "wrap returns an environment with action_masks()."
        )
    for caveat in caveats:
        warnings.warn(caveat, stacklevel=3)
    return [f"{name}: {statistics.note}.", *caveats]


def _brief(space: spaces.Space) -> str:
    return f"{type(space).__name__}{space.shape or [spaces.flatdim(space)]}"
