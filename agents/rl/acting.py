"""Between the shared network's pairs and powers and the environment's actions."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fdmc_gym.demand import DEMANDS
from fdmc_gym.encoding import assemble_action, level_exponent
from fdmc_gym.scenario import Scenario
from fdmc_gym.sizes import Sizes

from .checkpoint import Checkpoint
from .network import make_network, reading_of


def links_of(sizes: Sizes, pair: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The users of pairs (...), and whether each link is on: both (2, ...), downlink first."""
    r, m = np.divmod(pair, sizes.n_downlink + 1)
    on = np.stack([m < sizes.n_downlink, r < sizes.n_uplink])
    return np.stack([m, r]) * on, on


def to_actions(sizes: Sizes, pair: np.ndarray, log_share: np.ndarray) -> np.ndarray:
    """Pairs (B, N) and their powers (B, N, 2) as the environment's actions."""
    user, on = links_of(sizes, pair)
    level = np.expm1(np.moveaxis(log_share, -1, 0) / level_exponent(sizes))
    return assemble_action(sizes, user, np.where(on, level, -1.0))


def from_actions(sizes: Sizes, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The inverse of `to_actions`, and whether each link is on: (B, N, 2)."""
    n, k, j = sizes
    rows = actions.view(len(actions), n, -1)
    on = rows[..., -2:] > -1
    m = torch.where(on[..., 0], rows[..., :k].argmax(dim=-1), k)
    r = torch.where(on[..., 1], rows[..., k:-2].argmax(dim=-1), j)
    return r * (k + 1) + m, (rows[..., -2:] * on).log1p() * level_exponent(sizes), on


class Memory:
    """What a cell among others recalls, as two more maps behind its observation: the running mean
    of the interference and taxes that it saw, and what it did itself. Its neighbours have answered
    that, so it is the key to their next move."""

    def __init__(self, sizes: Sizes) -> None:
        self._sizes = sizes
        self._map_size = sizes.n_subcarriers * (sizes.n_users + 2)
        self.size = 2 * self._map_size

    def blank(self, rows: int) -> np.ndarray:
        return np.zeros((rows, self.size), dtype=np.float32)

    def after(self, recalled: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The next memory, from observations with their memory behind them, and the actions."""
        (n, k, j), rows = self._sizes, len(actions)
        seen, mean, did = np.split(recalled[:, -3 * self._map_size :], 3, axis=1)
        actions = actions.reshape(rows, n, -1).clip(-1, 1)
        downlink, uplink = 1 + actions[..., -2:-1], 1 + actions[..., -1:]
        served = (actions[..., :k] > 0) & (downlink > 0)
        receivers = np.concatenate([uplink > 0, served], axis=2).reshape(rows, -1)
        levels = np.concatenate([downlink, (actions[..., k:-2] > 0) * uplink], axis=2)
        parts = [seen + mean, receivers + did[:, : n * (1 + k)], levels.reshape(rows, n * (1 + j))]
        return np.concatenate(parts, axis=1, dtype=np.float32) / 2


def network_of(checkpoint: Checkpoint) -> nn.Module:
    settings, scenario = checkpoint.about["settings"], checkpoint.about["scenario"]
    network = make_network(
        settings.get("network", "deep"),
        reading_of(scenario["demand"], checkpoint.is_for_networks),
        *(settings[name] for name in ("width", "pair_width", "rounds")),
    )
    network.load_state_dict(checkpoint.tensors)
    return network


class NetworkRule:
    """A checkpoint's network: one forward pass per decision. Among cells, its state is a memory."""

    def __init__(self, checkpoint: Checkpoint, scenario: Scenario, seed: int | None) -> None:
        demand = checkpoint.about["scenario"]["demand"]
        if DEMANDS[demand].features and demand != scenario.demand:
            raise ValueError(
                f"it is a model for other spaces: for {demand} demand, not {scenario.demand}."
            )
        self._network = network_of(checkpoint)
        self._sizes, self._rng = scenario.sizes, np.random.default_rng(seed)
        self._memory = Memory(scenario.sizes) if checkpoint.is_for_networks else None

    def __call__(
        self, observations: np.ndarray, state: Any, episode_start: np.ndarray, deterministic: bool
    ) -> tuple[np.ndarray, tuple[np.ndarray] | None]:
        if self._memory is None:
            return self._act(observations, deterministic), None
        memory = self._memory.blank(len(observations)) if state is None else state[0]
        recalled = np.hstack([observations, memory * ~episode_start[:, None]])
        actions = self._act(recalled, deterministic)
        return actions, (self._memory.after(recalled, actions),)

    @torch.inference_mode()
    def _act(self, observations: np.ndarray, deterministic: bool) -> np.ndarray:
        proposal = self._network(torch.from_numpy(observations.astype(np.float32)), self._sizes)
        logits = proposal.logits.numpy()
        if not deterministic:
            logits = logits + self._rng.gumbel(size=logits.shape)
        pair = logits.argmax(axis=2)
        log_share = proposal.log_shares(torch.from_numpy(pair[..., None])).numpy()[:, :, 0]
        return to_actions(self._sizes, pair, log_share).clip(-1, 1)
