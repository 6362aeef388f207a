"""Draws on a coded link, for `credit-pg`. The model of the MCS is their critic.

A block's true outcome is all or nothing, which would drown the credit of one subcarrier. So a
user's rate is the one that this model expects at its best MCS, and the true channel teaches it.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from fdmc_gym.link.coded import N_MCS
from fdmc_gym.simulator.core import Core

from ...rl.models.mcs_model import McsModel, relative_power
from ...rl.models.node_inputs import NodeInputs
from ..sampled_actions import Samples

TAUGHT_DRAWS = 4  # all draws meet one channel, so more would teach little more


class CodedSamples(Samples):
    def __init__(
        self,
        simulator: Core,
        user: np.ndarray,
        shares: np.ndarray,
        model: McsModel,
        inputs: NodeInputs,
    ) -> None:
        """The users, and the shares that they ask for, are (2, D rows, N)."""
        super().__init__(simulator, simulator.actions.share_out(user, shares))
        sizes, (_, draws, rows, _) = simulator.sizes, self.user.shape
        row, power = np.tile(np.arange(rows), draws), relative_power(sizes, user, shares)
        self._model, self._power = model, model.tensor(power).requires_grad_()
        links = model.links(inputs, sizes, row, user, self._power)
        sums = model.blocks(links, sizes, user).view(draws, rows, sizes.n_users, -1)
        self._logits = model.success_logits(sums)
        self._expected, mcs = self._best(sums, self._logits)
        with torch.no_grad():
            rest = sums.flatten(0, 2)[self.index] - links.view(*self.user.shape, -1)
            without = self._best(rest, model.success_logits(rest))[0].numpy(force=True)
        self.mcs = mcs.numpy(force=True)  # (D, rows, U)
        self.user_rate = self._expected.numpy(force=True).astype(np.float64)
        self.rate = (self.user_rate.take(self.index) - without) * (self.power_w > 0)

    def elasticity(self, marginal: np.ndarray) -> np.ndarray:
        weights = self._model.tensor(marginal)
        (slope,) = torch.autograd.grad(self._expected, self._power, weights, retain_graph=True)
        return (slope * self._power).numpy(force=True).reshape(self.user.shape)

    def critic_loss(self) -> Tensor:
        """Against the true chance that each block would get through, at every MCS."""
        logits = self._logits[:TAUGHT_DRAWS].movedim(3, 0)
        mcs = np.broadcast_to(np.arange(N_MCS).reshape(-1, 1, 1, 1), logits.shape)
        count, error_probability = self.blocks(mcs)
        success, is_sent = map(self._model.tensor, (1 - error_probability, count > 0))
        return binary_cross_entropy_with_logits(logits, success, is_sent)

    def _best(self, sums: Tensor, logits: Tensor) -> tuple[Tensor, Tensor]:
        log_goodput, mcs = self._model.log_goodput(logits).max(dim=-1)
        return log_goodput.exp() * sums[..., 0] / self._n, mcs
