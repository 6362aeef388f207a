"""Opening Stable-Baselines3 zips. They hold pickles, so loading one runs code from it."""

import inspect
import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from fdmc_gym.scenario import Scenario

from ...runtime.users_modules import search_working_directory
from ..names import File
from ..spaces import layers
from .models import ModelPolicy, NormalisedModel, check_spaces, model_policy, wrapped_model_policy
from .vec_normalize import check_statistics, choose_statistics, under_wrappers


def zip_policy(
    name: str, path: Path, statistics: str | None, scenario: Scenario, env: Any = None
) -> ModelPolicy:
    """The zip as a policy for the bare environment.

    `statistics` is the VecNormalize file that the user named, if any. If `env` has a VecNormalize
    of its own, that one is checked instead, and is left to do the normalising.
    """
    saved, weights = _unzip(name, path.read_bytes())
    check_spaces(name, saved["observation_space"], saved["action_space"], scenario)
    outer = [layer for layer in layers(env) if isinstance(layer, VecNormalize) and layer.norm_obs]
    if not outer:
        choice = choose_statistics(name, saved, path, statistics)
    elif statistics is None and outer[0].observation_space == saved["observation_space"]:
        choice = check_statistics(name, saved, outer[0], "env")._replace(normaliser=None)
    else:
        raise ValueError(f"env's VecNormalize is not the one for {name}. Give the env without it.")
    policy = model_policy(name, _rebuild(name, saved, weights), choice, scenario)
    policy.is_tied_to_env = bool(outer)
    return policy


def wrapped_zip_policy(file: File, env: Any) -> NormalisedModel:
    """The zip as a policy for `env`, which is in the wrappers that the user gave."""
    saved, weights = _unzip(file.name, file.path.read_bytes())
    choice = choose_statistics(file.name, under_wrappers(saved), file.path, file.statistics)
    return wrapped_model_policy(file.name, _rebuild(file.name, saved, weights), choice, env)


def _unzip(name: str, content: bytes) -> tuple[dict[str, Any], Any]:
    """The model's attributes, and its policy's weights."""
    # Schedules are pickled functions, which break across Python versions and are not needed.
    unused = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "clip_range_vf"))
    search_working_directory()  # for a user's own network classes
    try:
        # PyTorch's files inside are zips too, so a truncated zip can open as the last of them.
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
    if not data or "policy_class" not in data:
        raise ValueError(
            f"{name} is a zip, but not of a Stable-Baselines3 model. Write it with model.save."
        )
    if "policy" not in parameters:
        raise ValueError(
            f"{name} holds no PyTorch weights, as an SBX model's zip does not. Load it yourself, "
            'and give the live model: leaderboard(env, {"mine": sbx.PPO.load(path)}). '
            "At the command line, name it as package.module:model."
        )
    return data, parameters["policy"]


def _rebuild(name: str, saved: dict[str, Any], weights: dict[str, torch.Tensor]) -> BasePolicy:
    """Every algorithm acts through its policy object, so the algorithm itself is not needed."""
    kind, keywords = saved["policy_class"], dict(saved["policy_kwargs"])
    is_on_policy, is_ars = "gae_lambda" in saved, "n_delta" in saved
    if is_on_policy and (saved["use_sde"] or "use_sde" in inspect.signature(kind).parameters):
        keywords["use_sde"] = saved["use_sde"]
    schedule = [] if is_ars else [lambda _: 0.0]
    try:
        with torch.random.fork_rng(devices=[]):
            policy = kind(saved["observation_space"], saved["action_space"], *schedule, **keywords)
        policy.load_state_dict(weights)
    except (TypeError, RuntimeError) as error:
        raise ValueError(
            f"{name} cannot be rebuilt ({error}). Install the versions and code that saved it, "
            "or load it yourself and give leaderboard the model."
        ) from None
    return policy
