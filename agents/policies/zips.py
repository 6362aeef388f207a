"""Stable-Baselines3 zips as policies, with the wrappers and statistics that they were trained with.

Zips and VecNormalize files hold pickles, so loading one runs code from it.
"""

import io
import pickle
import warnings
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from fdmc_gym.encoding import ActionCoder, ObservationCoder
from fdmc_gym.scenario import Scenario
from fdmc_gym.wrappers import as_dict, dict_space, from_dict, pairing_space, pairing_to_action

from .factories import search_working_directory


class ZipPolicy:
    """Takes the environment's own observations, and gives its own actions."""

    def __init__(
        self, name: str, content: bytes, statistics: bytes | None, scenario: Scenario
    ) -> None:
        self._coder = ObservationCoder(scenario)
        data, weights = _unzip(name, content)
        observed, acted = data["observation_space"], data["action_space"]
        self._takes_dict = isinstance(observed, spaces.Dict)
        self.is_discrete = self._converts = isinstance(acted, spaces.MultiDiscrete)
        self._check_spaces(name, observed, acted, scenario)
        self._normaliser = self._statistics(name, data, statistics)
        self._policy = _rebuild(name, data, weights)

    def keep_discrete(self) -> None:
        """Give MultiDiscrete actions, for an environment that is wrapped to take them."""
        self._converts = False

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        if isinstance(observation, Mapping):
            observation = from_dict(self._coder, observation)
        if self._takes_dict:
            observation = as_dict(self._coder, observation)
        if self._normaliser is not None:
            observation = self._normaliser.normalize_obs(observation)
        action, state = self._policy.predict(observation, state, episode_start, deterministic)
        return (pairing_to_action(self._coder.sizes, action) if self._converts else action), state

    def _check_spaces(self, name: str, observed: Any, acted: Any, scenario: Scenario) -> None:
        flat = self._coder.space()
        observation = dict_space(self._coder, flat) if self._takes_dict else flat
        action = (
            pairing_space(scenario.sizes) if self.is_discrete else ActionCoder(scenario).space()
        )
        if _shape(observed) != _shape(observation) or acted != action:
            raise ValueError(
                f"{name} is a model for other spaces: observations {_shape(observed)} and actions "
                f"{_shape(acted)}, where this cell ({' x '.join(map(str, scenario.sizes))}) has "
                f"{_shape(observation)} and {_shape(action)}. Use the cell it trained on."
            )
        if observed != observation:
            raise ValueError(
                f"{name} is a model for other spaces: it was trained under a wrapper that rescales "
                "observations, whose state is not in the zip. Name a package.module:factory."
            )

    def _statistics(
        self, name: str, data: dict[str, Any], content: bytes | None
    ) -> VecNormalize | None:
        """The zip keeps its last observation. Only a normalised one has negative entries."""
        last: Any = data.get("_last_obs")
        parts = last.values() if isinstance(last, dict) else [last]
        is_normalised = None if last is None else any(np.min(part) < 0 for part in parts)
        if is_normalised is False or (content is None and not is_normalised):
            return None
        if content is None:
            raise ValueError(
                f"{name} was trained under VecNormalize, and would score wrongly without its "
                'statistics. Save them beside it: env.save("<zip name>_vecnormalize.pkl").'
            )
        try:
            normaliser = pickle.loads(content)
        except Exception as error:  # unpickling can raise anything
            raise ValueError(
                f"The VecNormalize file beside {name} is truncated or damaged ({error})."
            ) from None
        if (
            not isinstance(normaliser, VecNormalize)
            or not normaliser.norm_obs
            or _shape(normaliser.observation_space) != _shape(data["observation_space"])
        ):
            raise ValueError(
                f"The .pkl file beside {name} does not hold this model's VecNormalize statistics."
            )
        return normaliser


def _unzip(name: str, content: bytes) -> tuple[dict[str, Any], Any]:
    # Schedules are pickled functions, which break across Python versions and are not needed.
    unused = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "clip_range_vf"))
    search_working_directory()  # for a user's own network classes
    try:
        # A zip holds smaller zips, so a cut one can pass for the last of those.
        if zipfile.ZipFile(io.BytesIO(content)).infolist()[0].header_offset:
            raise zipfile.BadZipFile
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Could not deserialize object (policy|.*_space)")
            data, parameters, _ = load_from_zip_file(
                io.BytesIO(content), custom_objects=unused, device="cpu"
            )
    except (ImportError, UserWarning) as error:
        raise ValueError(f"{name} needs code that cannot be imported here ({error}).") from None
    except Exception as error:  # zipfile, pickle and PyTorch each have their own errors
        raise ValueError(f"{name} is truncated or damaged. Copy or save it again.") from error
    if not data or "policy_class" not in data or "policy" not in parameters:
        raise ValueError(
            f"{name} is a zip, but not of a Stable-Baselines3 model. Write it with model.save."
        )
    return data, parameters["policy"]


def _rebuild(name: str, data: dict[str, Any], weights: dict[str, torch.Tensor]) -> BasePolicy:
    """Every algorithm acts through its policy object, so the algorithm itself is not needed."""
    keywords = dict(data["policy_kwargs"])
    if "n_steps" in data and "gae_lambda" in data:  # on-policy algorithms pass this apart
        keywords["use_sde"] = data["use_sde"]
    try:
        with torch.random.fork_rng(devices=[]):
            policy = data["policy_class"](
                data["observation_space"], data["action_space"], lambda _: 0.0, **keywords
            )
        policy.load_state_dict(weights)
    except (TypeError, RuntimeError) as error:
        raise ValueError(
            f"{name} cannot be rebuilt ({error}). "
            "It may have a newer format: upgrade stable-baselines3."
        ) from None
    return policy


def _shape(space: Any) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: part.shape for key, part in sorted(space.items())}
    return space.shape
