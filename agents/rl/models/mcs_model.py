"""On a coded link: the chance that each user's block gets through, at each MCS.

It reads the allocation that was chosen. Each link gives a short vector, from its rate on the
observed gains and from what the lean model reads there. A block is judged by the sum of those.
Links are (2, R, N), for R allocations, and `row` (R,) says which observation each one answers.
"""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid, softplus

from fdmc_gym.encoding import NATS_PER_UNIT, ActionCoder, ObservationCoder
from fdmc_gym.link.coded import EFFICIENCY, N_MCS, SYMBOL_BITS
from fdmc_gym.link.shannon import RateCurve
from fdmc_gym.problem import pair_interference, pair_sinr
from fdmc_gym.scenario import Scenario
from fdmc_gym.sizes import Sizes

from .node_inputs import NodeInputs

WIDTH = 32
LINK_WIDTH = 8
NEAR = (1, 2, 4)  # subcarriers: a block on neighbouring ones fades as a whole


class McsModel(nn.Module):
    def __init__(self, n_channels: int, curve: RateCurve) -> None:
        super().__init__()
        self._curve = curve
        self.link = _mlp(n_channels + 4 + len(NEAR), LINK_WIDTH)
        self.block = _mlp(LINK_WIDTH + 2, 1 + N_MCS)

    def forward(
        self,
        inputs: NodeInputs,
        sizes: Sizes,
        row: np.ndarray,
        user: np.ndarray,
        shares: np.ndarray,
    ) -> Tensor:
        """The log of the bits a symbol that each MCS delivers on average: (R, U, MCS)."""
        power = self.tensor(relative_power(sizes, user, shares))
        sums = self.blocks(self.links(inputs, sizes, row, user, power), sizes, user)
        return self.log_goodput(self.success_logits(sums))

    def links(
        self, inputs: NodeInputs, sizes: Sizes, row: np.ndarray, user: np.ndarray, power: Tensor
    ) -> Tensor:
        """(2, R, N, 1 + LINK_WIDTH), with a count of 1 first. A link that is off has zeros."""
        n, k, j = sizes
        way, i = np.arange(2)[:, None, None], np.arange(n)
        place, row = user - 1 - np.array([k, j])[way], row[:, None]
        interferer = [inputs.cross_gain[user[1], user[0], row, i], inputs.self_interference[row, i]]
        gain = _ratio(self.tensor(inputs.gain[way, place, row, i]))
        leak = _ratio(self.tensor(np.array(interferer)))
        rate = self._curve.rate(torch.stack(pair_sinr((*gain, *leak), power[0], power[1])))
        rate = SYMBOL_BITS[-1] - softplus(SYMBOL_BITS[-1] - rate)
        heard = torch.stack(pair_interference(leak[0], leak[1], power[0], power[1])).log1p()

        is_on = power > 0
        holder = np.where(is_on.numpy(force=True), user, -1)
        near = [sum(holder == np.roll(holder, s, axis=2) for s in (d, -d)) for d in NEAR]
        own = [rate / 2 - 2, heard / 3, (-heard).exp(), *map(self.tensor, [way + 0 * user, *near])]
        channels = self.tensor(inputs.channels[way, :, place, row, i])
        vector = self.link(torch.cat([torch.stack(own, dim=3), channels], dim=3))
        first = torch.stack([torch.ones_like(rate), rate + vector[..., 0]], dim=3)
        return torch.cat([first, vector[..., 1:]], dim=3) * is_on[..., None]

    def blocks(self, links: Tensor, sizes: Sizes, user: np.ndarray) -> Tensor:
        """The sum over each user's links: (R, U, 1 + LINK_WIDTH)."""
        rows = np.arange(user.shape[1])[:, None]
        owner = user + np.array([0, sizes.n_downlink])[:, None, None] + sizes.n_users * rows
        sums = links.new_zeros(len(rows) * sizes.n_users, links.shape[3])
        index = torch.as_tensor(owner.ravel(), device=links.device)
        return sums.index_add(0, index, links.flatten(0, 2)).view(len(rows), sizes.n_users, -1)

    def success_logits(self, sums: Tensor) -> Tensor:
        """(..., MCS). Before it learns, an MCS fails near a bit under the links' mean rate."""
        count = sums[..., :1].clamp(min=1)
        rate, others = sums[..., 1:2] / count, sums[..., 2:] / count
        outputs = self.block(torch.cat([rate / 2 - 2, others, 2 / count, count.log()], dim=-1))
        sharpness = 2 * (4 * (outputs[..., :1] / 4).tanh()).exp()
        return sharpness * (rate - 1 - self.tensor(EFFICIENCY)) + outputs[..., 1:]

    def log_goodput(self, success_logits: Tensor) -> Tensor:
        return logsigmoid(success_logits) + self.tensor(EFFICIENCY).log()

    def tensor(self, array: object) -> Tensor:
        return torch.as_tensor(array, dtype=torch.float32, device=next(self.parameters()).device)


def relative_power(sizes: Sizes, user: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """What links get of the shares that they ask for, in the observation's units of power."""
    actions, unit_w = _any_cell(sizes)
    return actions.share_out(user, shares).power_w / unit_w[:2, None, None]


@lru_cache(maxsize=8)
def _any_cell(sizes: Sizes) -> tuple[ActionCoder, np.ndarray]:
    """The budgets cancel, so any will do."""
    cell = Scenario(*sizes)
    return ActionCoder(cell), ObservationCoder(cell).equal_shares_w


def _ratio(scaled: Tensor) -> Tensor:
    return (scaled * NATS_PER_UNIT).clamp(max=30).expm1()


def _mlp(inputs: int, outputs: int) -> nn.Module:
    last = nn.Linear(WIDTH, outputs)
    nn.init.zeros_(last.bias)
    nn.init.normal_(last.weight, std=0.02)
    return nn.Sequential(nn.Linear(inputs, WIDTH), nn.SiLU(), last)
