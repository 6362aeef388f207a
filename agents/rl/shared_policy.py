"""The shared model as a policy class for Stable-Baselines3's PPO and A2C."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn
from torch.distributions import Categorical, Normal

from fdmc_gym.encoding import OBSERVATION_HIGH
from fdmc_gym.link import coded
from fdmc_gym.link.shannon import SHANNON
from fdmc_gym.objectives import OBJECTIVES
from fdmc_gym.sizes import Sizes

from .acting import from_actions, shares_of, to_actions
from .models import make_model
from .models.node_inputs import Reading
from .models.proposal import Proposal

MCS_SHARPNESS = 8.0  # an MCS is drawn in proportion to this power of its expected goodput


class SharedPolicy(ActorCriticPolicy):
    """Each subcarrier draws a pair from a categorical, and two log-powers from Gaussians.
    On a coded link, each user then draws an MCS.

    Use it as `PPO(SharedPolicy, env)` on the flat observation and action. Where K differs from J,
    the spaces do not say which is which: pass `policy_kwargs={"n_downlink": K}`. `network` is
    "deep", the default in a single cell without codes, or "lean", which is faster, reads a cell's
    neighbours and picks the MCS. It passes `rounds` of messages between users and subcarriers, with
    `width` features for each, and `pair_width` for each pair. `power_range` limits the log-powers,
    and `log_std_init` is their first spread. `observation_space`, `action_space`, `lr_schedule`,
    `optimizer_class` and `optimizer_kwargs` are Stable-Baselines3's own, and `use_sde` is refused.
    """

    value_net: Any

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        *,
        n_downlink: int | None = None,
        network: str | None = None,
        width: int = 32,
        pair_width: int = 16,
        rounds: int = 3,
        power_range: float = 4.0,
        log_std_init: float = -1.2,
        use_sde: bool = False,
        optimizer_class: type[torch.optim.Optimizer] = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
        _reading: Reading | None = None,  # for `fdmc train`, whose observations hold a memory too
    ) -> None:
        if use_sde:
            raise ValueError("SharedPolicy does not support use_sde.")
        BasePolicy.__init__(  # ActorCriticPolicy's own would build an MLP
            self,
            observation_space,
            action_space,
            optimizer_class=optimizer_class,
            optimizer_kwargs=optimizer_kwargs,
        )
        self.use_sde = False
        self.sizes, reading = _read_spaces(observation_space, action_space, n_downlink)
        reading = _reading or reading
        # A zip that names no network, and is for a single cell, holds the deep one.
        network = network or ("lean" if reading.n_maps or reading.coded else "deep")
        self._shape: dict[str, Any] = {
            "network": network,
            "width": width,
            "pair_width": pair_width,
            "rounds": rounds,
            "power_range": power_range,
        }
        self.network: Any = make_model(reading, **self._shape)
        self.log_std = nn.Parameter(torch.full((2,), log_std_init))
        self.value_net = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, 1))
        keywords = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = optimizer_class(self.parameters(), **keywords)

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        proposal, copy_of = self._propose(obs)
        log_chance = proposal.logits.log_softmax(dim=2)
        if deterministic:
            pair = log_chance.argmax(dim=2)[copy_of]
        else:
            uniform = torch.rand(len(obs), self.sizes.n_subcarriers, 1, device=obs.device)
            pair = torch.searchsorted(log_chance.exp().cumsum(dim=2)[copy_of], uniform)[..., 0]
            pair = pair.clamp(max=log_chance.shape[2] - 1)
        power = self._power(proposal, copy_of, pair)
        log_share = power.mean if deterministic else power.sample()
        mcs = None
        if proposal.inputs and self.network.mcs:
            choice = self._mcs(proposal, copy_of, pair, log_share)
            mcs = (choice.mode if deterministic else choice.sample()).numpy(force=True)
        drawn = to_actions(self.sizes, pair.numpy(force=True), log_share.numpy(force=True), mcs)
        actions = torch.as_tensor(drawn, device=obs.device)
        values, log_prob, _ = self._judge(proposal, copy_of, actions)
        return actions, values, log_prob

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return self._judge(*self._propose(obs), actions)

    def predict_values(self, obs: Any) -> Tensor:
        proposal, copy_of = self._propose(obs)
        return self.value_net(proposal.summary)[copy_of]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self(observation, deterministic)[0]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return self._shape | {
            "observation_space": self.observation_space,
            "action_space": self.action_space,
            "lr_schedule": self._dummy_schedule,
            "n_downlink": self.sizes.n_downlink,
        }

    def _propose(self, observations: Tensor) -> tuple[Proposal, Tensor]:
        """One forward pass for each distinct row, and which of those each row is a copy of."""
        rows, sums = observations.detach().cpu().numpy(), observations.detach().sum(dim=1).cpu()
        _, *indices = np.unique(sums.numpy(), return_index=True, return_inverse=True)
        if not np.array_equal(rows[indices[0][indices[1]]], rows):
            indices = [np.arange(len(rows))] * 2
        first, copy_of = (torch.as_tensor(index, device=observations.device) for index in indices)
        return self.network(observations[first].float(), self.sizes), copy_of

    def _power(self, proposal: Proposal, copy_of: Tensor, pair: Tensor) -> Normal:
        subcarrier = torch.arange(pair.shape[1], device=pair.device)
        mean = proposal.bounded(proposal.raw_power[copy_of[:, None], subcarrier, pair])
        return Normal(mean, self.log_std.exp(), validate_args=False)

    def _mcs(
        self, proposal: Proposal, copy_of: Tensor, pair: Tensor, log_share: Tensor
    ) -> Categorical:
        links = shares_of(self.sizes, pair.numpy(force=True), log_share.numpy(force=True))
        worth = self.network.mcs(proposal.inputs, self.sizes, copy_of.numpy(force=True), *links)
        return Categorical(logits=MCS_SHARPNESS * worth, validate_args=False)

    def _judge(
        self, proposal: Proposal, copy_of: Tensor, actions: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Values, the actions' log-probabilities, and the entropy of the pairing."""
        pair, log_share, on = from_actions(self.sizes, actions)
        log_chance = proposal.logits.log_softmax(dim=2)
        subcarrier = torch.arange(pair.shape[1], device=pair.device)
        log_prob = log_chance[copy_of[:, None], subcarrier, pair].sum(dim=1)
        of_powers = self._power(proposal, copy_of, pair).log_prob(log_share)
        log_prob = log_prob + (of_powers * on).sum(dim=(1, 2))
        if proposal.inputs and self.network.mcs:
            mcs = coded.mcs_of_action(actions[:, -self.sizes.n_users :].numpy(force=True))
            choice = self._mcs(proposal, copy_of, pair, log_share)
            log_prob = log_prob + choice.log_prob(torch.as_tensor(mcs).to(pair)).sum(dim=1)
        entropy = -(log_chance.exp() * log_chance).sum(dim=(1, 2))
        return self.value_net(proposal.summary)[copy_of], log_prob, entropy[copy_of]


def _read_spaces(observation: Any, action: Any, n_downlink: int | None) -> tuple[Sizes, Reading]:
    """The sizes, and what else is observed. Only the weights have an upper limit of one."""
    is_flat = all(isinstance(s, spaces.Box) and len(s.shape) == 1 for s in (observation, action))
    if not is_flat or set(np.unique(observation.high)) != {1.0, OBSERVATION_HIGH}:
        raise ValueError(
            "SharedPolicy needs an FDMC environment's own flat observation and action. "
            "Remove the wrappers that change them."
        )
    weights = np.flatnonzero(observation.high == 1)
    n_gains, n_users = int(weights[0]), len(weights)
    n, n_mcs = divmod(action.shape[0], n_users + 2)
    fitting = [k for k in range(1, n_users) if Sizes(n, k, n_users - k).n_gains == n_gains]
    if n_downlink not in fitting and (n_downlink is not None or len(fitting) != 1):
        raise ValueError(
            f"These spaces fit {' or '.join(map(str, fitting)) or 'no number of'} downlink users. "
            'Say how many with policy_kwargs={"n_downlink": ...}.'
        )
    k = n_downlink or fitting[0]
    rest, map_size = observation.shape[0] - n_gains - n_users, action.shape[0]
    counts = sorted({len(kind.features) for kind in OBJECTIVES.values()})
    readings = [Reading(count, n_maps) for n_maps in (0, 1) for count in counts]
    known = (r for r in readings if r.n_features * n_users + r.n_maps * map_size == rest)
    # The spaces do not tell a gap or an EVM, so the model of the MCS has to learn them.
    reading = Reading(rest // n_users, coded=SHANNON if n_mcs else None)
    return Sizes(n, k, n_users - k), reading if n_mcs else next(known, reading)
