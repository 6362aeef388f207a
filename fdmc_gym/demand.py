"""What the users want: the weights that they show, and the reward that their rates earn.

Arrays are (B, U), with the downlink users first. Rates are in bit/s/Hz of the whole band.
"""

from collections.abc import Sequence
from typing import ClassVar, Protocol

import numpy as np

from .episodes import Episode, random_streams
from .parameters import Scenario

FAIR_RATE_FLOOR = 1e-3  # bit/s/Hz; keeps the utility of a user who is never served finite


class Demand(Protocol):
    features: ClassVar[tuple[str, ...]]  # what is observed of each user besides its weight
    weight: np.ndarray  # in [0, 1]
    weight_scale: np.ndarray  # (B, 1); only weight * weight_scale can be compared across cells

    def __init__(self, scenario: Scenario, episodes: Sequence[Episode]) -> None: ...

    def observe(self) -> np.ndarray:
        """The weights, then each feature: (B, (1 + features) * U)."""

    def utility(self, rate: np.ndarray) -> np.ndarray:
        """Each user's part of this slot's reward, if it were given `rate`: (..., B, U)."""

    def serve(self, rate: np.ndarray) -> dict[str, np.ndarray]:
        """End the slot with these rates, and return entries for `info`."""


class FullBuffer:
    """Every user always has data, and the reward is the weighted sum throughput."""

    features: ClassVar[tuple[str, ...]] = ()

    def __init__(self, scenario: Scenario, episodes: Sequence[Episode]) -> None:
        self.weight = _priorities(scenario, episodes)
        self.weight_scale = np.ones((len(episodes), 1))

    def observe(self) -> np.ndarray:
        return self.weight

    def utility(self, rate: np.ndarray) -> np.ndarray:
        return self.weight * rate

    def serve(self, rate: np.ndarray) -> dict[str, np.ndarray]:
        return {}


class ProportionalFair:
    """The return is the mean over users of log(1 + the episode's average rate / floor).

    Each reward is that utility's increase, so the weights, which are its gradient, only advise.
    """

    features: ClassVar[tuple[str, ...]] = ("average_rate", "progress")

    def __init__(self, scenario: Scenario, episodes: Sequence[Episode]) -> None:
        self._priority = _priorities(scenario, episodes)
        self._episode_slots = scenario.episode_slots
        self._slots_served = 0
        self._rate_so_far = np.zeros_like(self._priority)  # summed, over episode_slots
        self.weight, scale = scaled_to_one(self._priority)
        self.weight_scale = scale / FAIR_RATE_FLOOR

    def observe(self) -> np.ndarray:
        average_rate = self._rate_so_far * self._episode_slots / max(self._slots_served, 1)
        progress = np.full_like(self.weight, self._slots_served / self._episode_slots)
        return np.hstack([self.weight, np.log1p(average_rate * self.weight.shape[1]), progress])

    def utility(self, rate: np.ndarray) -> np.ndarray:
        growth = rate / self._episode_slots / (FAIR_RATE_FLOOR + self._rate_so_far)
        return self._priority * np.log1p(growth) / self.weight.shape[1]

    def serve(self, rate: np.ndarray) -> dict[str, np.ndarray]:
        self._slots_served += 1
        self._rate_so_far += rate / self._episode_slots
        gradient = self._priority / (FAIR_RATE_FLOOR + self._rate_so_far)
        self.weight, self.weight_scale = scaled_to_one(gradient)
        return {}


class Traffic:
    """Bursts of packets wait in finite first-in, first-out buffers until their deadline.

    The reward is the traffic delivered. Weights are in proportion to the backlogs (max-weight).
    """

    features: ClassVar[tuple[str, ...]] = ("backlog", "expiring", "urgency")

    def __init__(self, scenario: Scenario, episodes: Sequence[Episode]) -> None:
        self._scenario = scenario
        self._streams = random_streams(episodes, "arrivals")
        self._priority = _priorities(scenario, episodes)
        self._bits_per_rate = scenario.bandwidth_hz * scenario.slot_duration_s
        shape = self._priority.shape
        self._queue_bits = np.zeros((*shape, scenario.deadline_slots))  # oldest first
        self._totals = {
            name: np.zeros(shape)
            for name in ("arrived_bits", "delivered_bits", "dropped_bits", "delay_bit_seconds")
        }
        self._in_burst = self._uniforms() < scenario.burst_share
        self._admit_arrivals()

    @property
    def priority(self) -> np.ndarray:
        """What a bit of each user is worth: the scenario's own weights."""
        return self._priority

    @property
    def queue_bits(self) -> np.ndarray:
        """A copy of the buffers, by age with the oldest first: (B, U, deadline_slots)."""
        return self._queue_bits.copy()

    def observe(self) -> np.ndarray:
        bits_per_share = self._bits_per_rate / self.weight.shape[1]
        backlog = np.log1p(self._backlog_bits / bits_per_share)
        expiring = np.log1p(self._queue_bits[..., 0] / bits_per_share)
        urgency = (self._queue_bits.cumsum(axis=-1) > 0).mean(axis=-1)
        return np.hstack([self.weight, backlog, expiring, urgency])

    def utility(self, rate: np.ndarray) -> np.ndarray:
        return self._priority * np.minimum(rate, self._backlog_bits / self._bits_per_rate)

    def serve(self, rate: np.ndarray) -> dict[str, np.ndarray]:
        queue = self._queue_bits
        ahead = queue.cumsum(axis=-1) - queue
        sent = np.clip(rate[..., None] * self._bits_per_rate - ahead, 0, queue)
        waited_s = np.arange(queue.shape[-1], 0, -1) * self._scenario.slot_duration_s
        self._totals["delivered_bits"] += sent.sum(axis=-1)
        self._totals["delay_bit_seconds"] += (sent * waited_s).sum(axis=-1)

        left = queue - sent
        self._totals["dropped_bits"] += left[..., 0]
        queue[..., :-1] = left[..., 1:]
        queue[..., -1] = 0
        self._switch_bursts()
        self._admit_arrivals()
        totals = self._totals | {"queued_bits": self._backlog_bits}
        return {name: total.copy() for name, total in totals.items()}

    def _uniforms(self) -> np.ndarray:
        return np.array([rng.random(self._priority.shape[1]) for rng in self._streams])

    def _switch_bursts(self) -> None:
        share = self._scenario.burst_share
        if share < 1:
            stop = 1 / self._scenario.burst_slots
            start = stop * share / (1 - share)
            self._in_burst ^= self._uniforms() < np.where(self._in_burst, stop, start)

    def _admit_arrivals(self) -> None:
        scenario, n_users = self._scenario, self._priority.shape[1]
        burst_bits = scenario.load_bps_hz * self._bits_per_rate / n_users / scenario.burst_share
        packet_bits = scenario.packet_bits
        packets = np.array(
            [rng.poisson(burst_bits / packet_bits, n_users) for rng in self._streams]
        )
        packets = (packets * self._in_burst).astype(np.float64)
        room_bits = np.maximum(scenario.buffer_bits - self._queue_bits.sum(axis=-1), 0)
        admitted = np.minimum(packets, room_bits // packet_bits)

        self._queue_bits[..., -1] = admitted * packet_bits
        self.offered_bits = packets * packet_bits  # for the present slot, dropped ones included
        self._totals["arrived_bits"] += self.offered_bits
        self._totals["dropped_bits"] += (packets - admitted) * packet_bits
        self._backlog_bits = self._queue_bits.sum(axis=-1)
        self.weight, self.weight_scale = scaled_to_one(self._priority * self._backlog_bits)


def _priorities(scenario: Scenario, episodes: Sequence[Episode]) -> np.ndarray:
    """The scenario's own weights: fixed, or uniform in [0, 1) for each episode."""
    k, n_users = scenario.n_downlink, scenario.sizes.n_users
    priority = np.empty((len(episodes), n_users))
    if "random" in (scenario.downlink_weight, scenario.uplink_weight):
        priority[:] = [rng.random(n_users) for rng in random_streams(episodes, "weights")]
    if scenario.downlink_weight != "random":
        priority[:, :k] = scenario.downlink_weight
    if scenario.uplink_weight != "random":
        priority[:, k:] = scenario.uplink_weight
    return priority


def scaled_to_one(weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights with the largest of each row at 1, and what they were divided by."""
    largest = weight.max(axis=-1, keepdims=True)
    scale = np.where(largest > 0, largest, 1.0)
    return weight / scale, scale


DEMANDS: dict[str, type[Demand]] = {
    "full-buffer": FullBuffer,
    "fair": ProportionalFair,
    "traffic": Traffic,
}
