"""What the bits that a slot leaves in the queues are worth: the learned values on Traffic.

Rates and queues are in bit/s/Hz of the whole band for one slot. Each value `look`s at a slot to
give an outlook, whose `utility` stands in for the objective's own, and `learn`s from the next slot.
"""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn

from fdmc_gym.objectives.traffic import Queues
from fdmc_gym.simulator.core import Core

from ..objectives.queue_cost import steady_need

LEARNING_RATE = 3e-3


class _Critic(nn.Module):
    """One number for each of several points of each user, in the light of the whole cell."""

    def __init__(self, point_inputs: int, outputs: int, width: int) -> None:
        super().__init__()
        self.user = nn.Sequential(nn.Linear(10, width), nn.ReLU(), nn.Linear(width, width))
        self.cell, self.point = nn.Linear(2 * width, width), nn.Linear(point_inputs, width)
        self.out = nn.Sequential(
            nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, outputs)
        )

    def forward(self, users: Tensor, points: Tensor) -> Tensor:
        """From (B, U, 10) and (..., B, U, inputs) to (..., B, U, outputs)."""
        user = self.user(users)
        is_uplink = users[..., :1] > 0
        cell = torch.cat([user.relu() * is_uplink, user.relu() * ~is_uplink], dim=2)
        return self.out(user + self.cell(cell.mean(dim=1, keepdim=True)) + self.point(points))


class _Value:
    def __init__(self, critic: _Critic, discount: float) -> None:
        self._critic, self._discount = critic, discount
        self._optimizer = torch.optim.Adam(critic.parameters(), LEARNING_RATE, fused=True)

    def state(self) -> dict[str, Any]:
        return {"critic": self._critic.state_dict(), "optimizer": self._optimizer.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        self._critic.load_state_dict(state["critic"])
        self._optimizer.load_state_dict(state["optimizer"])

    def slow_down(self, progress: float) -> None:
        """The policy follows the value's noise, so that must fade as the run ends."""
        self._optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - progress) ** 2

    def _descend(self, loss: Tensor) -> None:
        self._optimizer.zero_grad()
        loss.backward()
        self._optimizer.step()


def _users(simulator: Core, observations: np.ndarray) -> Tensor:
    """Each user's direction, mean gain, weight, features and memory: (B, U, 10)."""
    gains, users = simulator.observations.split(observations)
    k, n_users = simulator.sizes.n_downlink, simulator.sizes.n_users
    gain = gains[..., :n_users].mean(axis=1)
    is_uplink = np.broadcast_to(np.where(np.arange(n_users) < k, -1, 1), gain.shape)
    own = [is_uplink, 4 * gain - 3, 4 * (gain - gain.mean(axis=1, keepdims=True)), users[:, 0]]
    own += [users[:, 1] / 2, users[:, 2] / 2, 2 * users[:, 3] - 1, *users[:, 4:].swapaxes(0, 1)]
    return _tensor(np.stack(own, axis=-1))


def _is_last(simulator: Core) -> bool:
    return simulator.slot_index == simulator.scenario.episode_slots - 1


def _tensor(array: np.ndarray) -> Tensor:
    return torch.tensor(array, dtype=torch.float32)


@dataclass
class BitOutlook:
    users: Tensor
    points: Tensor  # one for each age of the queue, oldest first: (ages, B, U, 4)
    ends: np.ndarray  # the rate that clears each age and all that is older: (ages, B, U)
    later: np.ndarray  # the discounted chance that a bit of that age is sent later, if not now
    priority: np.ndarray  # (B, U)
    is_full: np.ndarray  # (B, U)

    def utility(self, rate: np.ndarray) -> np.ndarray:
        """Sending a bit gains what waiting would lose. One table holds every user's curve."""
        ends = np.concatenate([0 * self.ends[:1], self.ends]).reshape(len(self.ends) + 1, -1)
        gains = np.diff(ends, axis=0) * (self.priority * (1 - self.later)).reshape(
            len(self.ends), -1
        )
        heights = np.concatenate([0 * gains[:1], gains.cumsum(axis=0)])
        offset = np.arange(ends.shape[1]) * (ends.max() + 1)
        sent = rate.clip(0, self.ends[-1]) + offset.reshape(self.priority.shape)
        return np.interp(sent, (ends + offset).T.ravel(), heights.T.ravel())


class BitValue(_Value):
    """`credit-pg`'s value, which uses the model of the queues: the slope of the return in each one.

    One more bit at the head of a queue is delivered if that user is later given more rate than it
    has bits, before a deadline or a full buffer costs it one. The chance of that is learned by
    temporal differences, for each age. It is far less noisy than the return itself.
    """

    def __init__(self, discount: float) -> None:
        super().__init__(_Critic(4, 1, width=64), discount)

    def look(self, simulator: Core, observations: np.ndarray) -> BitOutlook:
        scenario, queues = simulator.scenario, cast(Queues, simulator.users)
        traffic: Any = scenario.objective
        bits = np.moveaxis(queues.queue_bits, -1, 0)
        queue = bits / (scenario.bandwidth_hz * scenario.slot_duration_s)
        ends = queue.cumsum(axis=0)
        life = np.broadcast_to(np.linspace(-1, 1, len(queue))[:, None, None], queue.shape)
        behind = ends[-1] - ends + queue / 2
        sent, slots_to_go = np.moveaxis(ends - queue / 2, 0, -1), np.arange(len(queue)).clip(1)
        need = np.moveaxis(steady_need(np.moveaxis(ends, 0, -1), sent, slots_to_go), -1, 0)
        sizes = np.broadcast_arrays(behind, queue[-1], 3 * need)
        points = _tensor(np.stack([2 * life, *np.log1p(sizes)], axis=-1))
        users = _users(simulator, observations)
        with torch.no_grad():
            later = self._discount * self._critic(users, points)[..., 0].sigmoid().double().numpy()
        later[0] = 0.0  # these expire
        later *= not _is_last(simulator)
        is_full = bits.sum(axis=0) + traffic.packet_bits > traffic.buffer_bits
        return BitOutlook(users, points, ends, later, queues.priority, is_full)

    def learn(self, last_step: Any, now: BitOutlook, rate: np.ndarray) -> Any:
        """`rate` is each draw's, (D, B, U), and the first is played. `last_step` is what the last
        slot's call returned."""
        backlog = now.ends[-1]
        # The age of the last bit that each draw reaches.
        head = (now.ends[:, None] < np.clip(rate, 1e-9, backlog)).sum(axis=0)
        if last_step is not None:
            before, age = last_step
            next_age = np.where(rate > 0, head, np.maximum(age - 1, 0))
            sent = np.where(rate > backlog, 1.0, np.take_along_axis(now.later, next_age, axis=0))
            target = _tensor(sent.mean(axis=0) * ~now.is_full)
            index = torch.tensor(age, dtype=torch.int64)  # NumPy 1 counts in int32 on Windows
            point = torch.take_along_dim(before.points, index[None, ..., None], dim=0)
            logit = self._critic(before.users, point[0])[..., 0]
            counts = _tensor((age > 0) & (before.ends[-1] > 0))
            self._descend(nn.functional.binary_cross_entropy_with_logits(logit, target, counts))
        return now, head[0]


@dataclass
class UserOutlook:
    value: "UserValue"
    users: Tensor
    backlog: np.ndarray  # (B, U)
    expiring: np.ndarray
    discount: float
    reward: Any  # of each user's rate

    def kept(self, rate: np.ndarray) -> Tensor:
        return _tensor(np.maximum(self.backlog - np.maximum(rate, self.expiring), 0))

    @torch.no_grad()
    def utility(self, rate: np.ndarray) -> np.ndarray:
        later = self.value.of(self.users, self.kept(rate)).double().numpy()
        return self.reward(rate) + self.discount * later


class UserValue(_Value):
    """`ppo`'s value, which is model-free: each user's discounted deliveries from the next slot on,
    given the observation and what is left of its backlog. It learns by temporal differences."""

    def __init__(self, discount: float) -> None:
        super().__init__(_Critic(1, 2, width=32), discount)

    def of(self, users: Tensor, kept: Tensor) -> Tensor:
        """What the user gets anyway, and a share of what it keeps."""
        points = torch.cat([torch.zeros(1, *kept.shape[1:]), kept.log1p()])[..., None]
        outputs = self._critic(users, points)
        return outputs[0, ..., 0] + kept * outputs[1:, ..., 1].sigmoid()

    def look(self, simulator: Core, observations: np.ndarray) -> UserOutlook:
        features = simulator.observations.split(observations)[1]
        backlog, expiring = (np.expm1(features[:, i]) / simulator.sizes.n_users for i in (1, 2))
        users = _users(simulator, observations)
        discount = 0.0 if _is_last(simulator) else self._discount
        return UserOutlook(self, users, backlog, expiring, discount, simulator.users.utility)

    def learn(self, last_step: Any, now: UserOutlook, rate: np.ndarray) -> Any:
        if last_step is not None:
            target = _tensor(now.utility(rate).mean(axis=0))
            self._descend((self.of(*last_step)[0] - target).square().mean())
        return now.users, now.kept(rate[:1])
