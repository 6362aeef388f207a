"""The stock Stable-Baselines3 models of `ppo-mlp` and `sac-mlp`, and how they act."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.sac.policies import SACPolicy

from fdmc_gym.encoding import ActionCoder
from fdmc_gym.network.encoding import observation_coder
from fdmc_gym.scenario import Scenario
from fdmc_gym.wrappers import pairing_space, pairing_to_action

from .checkpoint import Checkpoint

CLIP = 10.0  # on normalised observations


def architecture(width: int) -> dict[str, Any]:
    return {"net_arch": [width, width], "activation_fn": torch.nn.ReLU}


class MlpRule:
    """A checkpoint's MLP, on observations that are normalised as they were in training."""

    def __init__(
        self, checkpoint: Checkpoint, scenario: Scenario, seed: int | None, discrete: bool
    ) -> None:
        trained, sizes = checkpoint.about["scenario"], scenario.sizes
        was, now = (
            "{n_subcarriers} x {n_downlink} x {n_uplink} with the objective {demand}".format(
                **keywords
            )
            + " on a coded link" * (keywords.get("link") == "coded")
            for keywords in (trained, scenario.describe())
        )
        if was != now:
            raise ValueError(f"it is a model for other spaces: {was}, not {now}.")
        policy_class: Any = ActorCriticPolicy if discrete else SACPolicy
        policy = policy_class(
            observation_coder(scenario).space(),
            pairing_space(scenario) if discrete else ActionCoder(scenario).space(),
            lambda _: 0.0,
            **architecture(checkpoint.about["settings"]["width"]),
        )
        tensors = checkpoint.tensors
        policy.load_state_dict(
            {name: value for name, value in tensors.items() if "_rms." not in name}
        )
        self._policy, self._sizes, self._discrete = policy, sizes, discrete
        self._mean = tensors["obs_rms.mean"].numpy()
        self._spread = np.sqrt(tensors["obs_rms.var"].numpy() + 1e-8)

    def first_state(self) -> None:
        return None

    def step(
        self, observations: np.ndarray, states: Sequence[None], deterministic: bool = True
    ) -> tuple[np.ndarray, Sequence[None]]:
        normalised = ((observations - self._mean) / self._spread).clip(-CLIP, CLIP)
        actions, _ = self._policy.predict(
            normalised.astype(np.float32), deterministic=deterministic
        )
        return (pairing_to_action(self._sizes, actions) if self._discrete else actions), states
