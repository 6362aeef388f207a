"""Between the shared model's pairs and powers and the environment's actions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fdmc_gym.encoding import assemble_action, level_exponent
from fdmc_gym.scenario import Scenario
from fdmc_gym.sizes import Sizes

from .checkpoint import Checkpoint
from .memory import make_memory
from .models import make_agent, shape_of
from .models.conditioning import settle
from .rounding import round_pairs


def users_of_pairs(sizes: Sizes, pair: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The users of pairs (...), and whether each link is on: both (2, ...), downlink first."""
    r, m = np.divmod(pair, sizes.n_downlink + 1)
    on = np.array([m < sizes.n_downlink, r < sizes.n_uplink])
    return np.array([m, r]) * on, on


def shares_of(sizes: Sizes, pair: np.ndarray, log_share: np.ndarray) -> tuple[np.ndarray, ...]:
    """The users of pairs (...), and the shares that they ask for, from (..., 2) to (2, ...)."""
    user, on = users_of_pairs(sizes, pair)
    return np.ascontiguousarray(user), np.exp(np.moveaxis(log_share, -1, 0), dtype=np.float64) * on


def to_actions(
    sizes: Sizes, pair: np.ndarray, log_share: np.ndarray, mcs: np.ndarray | None = None
) -> np.ndarray:
    """Pairs (B, N), their powers (B, N, 2) and any MCSs (B, U) as the environment's actions."""
    user, on = users_of_pairs(sizes, pair)
    level = np.expm1(log_share.transpose(2, 0, 1) / level_exponent(sizes))
    return assemble_action(sizes, user, np.where(on, level, -1.0), mcs)


def from_actions(sizes: Sizes, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The inverse of `to_actions` but for the MCSs, and whether each link is on: (B, N, 2)."""
    n, k, j = sizes
    rows = actions[:, : n * (k + j + 2)].reshape(len(actions), n, -1)
    on = rows[..., -2:] > -1
    m = torch.where(on[..., 0], rows[..., :k].argmax(dim=-1), k)
    r = torch.where(on[..., 1], rows[..., k:-2].argmax(dim=-1), j)
    return r * (k + 1) + m, (rows[..., -2:] * on).log1p() * level_exponent(sizes), on


class ModelRule:
    """A checkpoint's model: one forward pass per decision. Its state is its memory's, if any."""

    def __init__(self, checkpoint: Checkpoint, scenario: Scenario, seed: int | None) -> None:
        shape, trained = shape_of(checkpoint.about["settings"]), checkpoint.objective
        features = checkpoint.objective_features
        is_misread = (features or scenario.is_coded) and features != scenario.objective_features
        if is_misread and isinstance(scenario.objective, trained):
            raise ValueError(
                f"it is a model for other spaces: {'with' if features else 'without'} "
                "averaging_slots, which adds two features of each user."
            )
        if is_misread or (features and not isinstance(scenario.objective, trained)):
            raise ValueError(
                f"it is a model for other spaces: for the objective {trained.name}, "
                f"not {scenario.objective.name}."
            )
        self.memory = make_memory(scenario, shape["network"], features)
        model = make_agent(self.memory.reading, checkpoint.about["settings"], scenario)
        model.load_state_dict(checkpoint.tensors)
        settle(model, scenario)
        self.forecast, self._mcs = model.forecast, model.mcs if scenario.is_coded else None
        self._propose = model.in_numpy(scenario.sizes)
        self._rates = model.rates and model.rates.in_numpy(scenario)
        self._diffusion = checkpoint.about["settings"].get("error_diffusion", 0.0)
        if self._rates:  # they have fixed the pairs already
            self._diffusion = 0.0
        self._sizes, self._rng = scenario.sizes, np.random.default_rng(seed)

    def first_state(self) -> np.ndarray | None:
        return self.memory.blank(1)[0] if self.memory.size else None

    def step(
        self, observations: np.ndarray, states: Sequence[Any], deterministic: bool = True
    ) -> tuple[np.ndarray, Sequence[Any]]:
        if not self.memory.size:
            return self._act(observations, deterministic), states
        kept = np.array(states)
        actions = self._act(self.memory.recall(observations, kept), deterministic)
        return actions, list(self.memory.after(observations, kept, actions))

    def _act(self, observations: np.ndarray, deterministic: bool) -> np.ndarray:
        proposal = self._propose(observations)
        if self._rates:
            proposal, _ = self._rates.run(proposal)
        logits = proposal.logits
        if deterministic:
            pair = round_pairs(logits, self._sizes, self._diffusion)
        else:
            pair = (logits + self._rng.gumbel(size=logits.shape)).argmax(axis=2)
        log_share = proposal.log_shares(pair[..., None])[:, :, 0]
        mcs = None
        if self._mcs:
            links = shares_of(self._sizes, pair, log_share)
            with torch.inference_mode():
                worth = self._mcs(proposal.inputs, self._sizes, np.arange(len(pair)), *links)
            mcs = worth.argmax(dim=2).numpy()
        return to_actions(self._sizes, pair, log_share, mcs).clip(-1, 1)
