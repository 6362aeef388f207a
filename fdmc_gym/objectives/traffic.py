"""Traffic: bursts of packets wait in finite first-in, first-out buffers until their deadline.

The reward is the traffic delivered. Weights are in proportion to the backlogs (max-weight).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..episodes import Episode, random_streams
from ..keywords import real_field, whole_field
from .base import Cell, Column, Info, Objective, Scoring, Users, scaled_to_one
from .concave import ConcaveUtility

EXPIRY_BONUS = 1e-3  # breaks a solver's ties in favour of the bits that are in their last slot
TOTALS = ("arrived_bits", "dropped_bits", "delivered_bits", "delay_bit_seconds")


class TrafficScoring(Scoring):
    """Capacity that carried nothing is nobody's rate."""

    label = "delivered traffic, bit/s/Hz"
    details = (Column("loss_percent", "loss, %", ".1f"), Column("delay_ms", "delay, ms", ".2f"))

    def record(self, score: float, mean_rate: np.ndarray, last_info: Info) -> dict[str, Any]:
        duration_s = self.scenario["episode_slots"] * self.scenario["slot_duration_s"]
        delivered_rate = last_info["delivered_bits"] / (self.bandwidth_hz * duration_s)
        totals = {name: float(last_info[name].sum()) for name in TOTALS}
        return super().record(score, delivered_rate, last_info) | totals

    def summary(self, column: Callable[[str], np.ndarray]) -> dict[str, Any]:
        arrived, dropped, delivered, delay = (float(column(name).sum()) for name in TOTALS)
        return {
            "loss_percent": 100 * dropped / arrived if arrived else None,
            "delay_ms": 1e3 * delay / delivered if delivered else None,
        }


@dataclass(frozen=True)
class Traffic(Objective):
    load_bps_hz: float = real_field(6.0, 0, 1000)
    packet_bits: int = whole_field(1000, 1, 10**9)
    burst_slots: float = real_field(5.0, 1, 1e6)
    burst_share: float = real_field(0.25, 1e-3, 1)
    buffer_bits: int = whole_field(40_000, 1, 10**12)
    deadline_slots: int = whole_field(10, 1, 1000)

    name = "traffic"
    features = ("backlog", "expiring", "urgency")
    weights_are_slopes = counts_bits = True
    scoring = TrafficScoring

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.burst_share < 1 and self.burst_share > self.burst_slots / (self.burst_slots + 1):
            raise ValueError(
                "The pauses between bursts would last under a slot. "
                "Lower burst_share, set it to 1, or raise burst_slots."
            )

    def utility(self, rate: np.ndarray, backlog: np.ndarray | float = np.inf) -> np.ndarray:
        return np.minimum(rate, backlog)

    def slot_utility(self, cell: Cell, observed: np.ndarray) -> ConcaveUtility:
        priority, backlog, expiring = read_queues(observed)
        width = np.column_stack([expiring, np.maximum(backlog - expiring, 0)])
        return ConcaveUtility.stepped(np.outer(priority, [1, 1 - EXPIRY_BONUS]), width)

    def start(self, cell: Cell, episodes: Sequence[Episode]) -> "Queues":
        return Queues(cell, episodes)

    def stored_values(self) -> int:
        return 2 * self.deadline_slots


def read_queues(observed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each user's priority, and the rates in bit/s/Hz that would send in one slot its backlog and
    what is about to expire. A user with no backlog shows no priority, and needs none."""
    backlog, expiring = np.expm1(observed[1:3], dtype=np.float64) / observed.shape[1]
    priority = np.divide(observed[0], backlog, out=np.zeros(len(backlog)), where=backlog > 0)
    return priority / (priority.max() or 1.0), backlog, expiring


class Queues(Users):
    def __init__(self, cell: Cell, episodes: Sequence[Episode]) -> None:
        super().__init__(cell, episodes)
        self._streams = random_streams(episodes, "arrivals")
        self._bits_per_rate = cell.bandwidth_hz * cell.slot_duration_s
        shape = self.priority.shape
        self.queue_bits = np.zeros((*shape, self._objective.deadline_slots))  # oldest first
        self._totals = {name: np.zeros(shape) for name in TOTALS}
        self._in_burst = self._uniforms() < self._objective.burst_share
        self._admit_arrivals()

    def observe(self) -> np.ndarray:
        bits_per_share = self._bits_per_rate / self.weight.shape[1]
        backlog = np.log1p(self.backlog_bits / bits_per_share)
        expiring = np.log1p(self.queue_bits[..., 0] / bits_per_share)
        urgency = (self.queue_bits.cumsum(axis=-1) > 0).mean(axis=-1)
        return np.hstack([self.weight, backlog, expiring, urgency])

    def utility(self, rate: np.ndarray) -> np.ndarray:
        backlog = self.backlog_bits / self._bits_per_rate
        return self.priority * self._objective.utility(rate, backlog)

    def serve(self, rate: np.ndarray) -> Info:
        queue = self.queue_bits
        ahead = queue.cumsum(axis=-1) - queue
        sent = np.clip(rate[..., None] * self._bits_per_rate - ahead, 0, queue)
        waited_s = np.arange(queue.shape[-1], 0, -1) * self._cell.slot_duration_s
        self._totals["delivered_bits"] += sent.sum(axis=-1)
        self._totals["delay_bit_seconds"] += (sent * waited_s).sum(axis=-1)

        left = queue - sent
        self._totals["dropped_bits"] += left[..., 0]
        queue[..., :-1] = left[..., 1:]
        queue[..., -1] = 0
        self._switch_bursts()
        self._admit_arrivals()
        totals = self._totals | {"queued_bits": self.backlog_bits}
        return {name: total.copy() for name, total in totals.items()}

    def _uniforms(self) -> np.ndarray:
        return np.array([rng.random(self.priority.shape[1]) for rng in self._streams])

    def _switch_bursts(self) -> None:
        share = self._objective.burst_share
        if share < 1:
            stop = 1 / self._objective.burst_slots
            start = stop * share / (1 - share)
            self._in_burst ^= self._uniforms() < np.where(self._in_burst, stop, start)

    def _admit_arrivals(self) -> None:
        traffic, n_users = self._objective, self.priority.shape[1]
        burst_bits = traffic.load_bps_hz * self._bits_per_rate / n_users / traffic.burst_share
        packet_bits = traffic.packet_bits
        packets = np.array(
            [rng.poisson(burst_bits / packet_bits, n_users) for rng in self._streams]
        )
        packets = (packets * self._in_burst).astype(np.float64)
        room_bits = np.maximum(traffic.buffer_bits - self.queue_bits.sum(axis=-1), 0)
        admitted = np.minimum(packets, room_bits // packet_bits)

        self.queue_bits[..., -1] = admitted * packet_bits
        self.offered_bits = packets * packet_bits  # for the present slot, dropped ones included
        self._totals["arrived_bits"] += self.offered_bits
        self._totals["dropped_bits"] += (packets - admitted) * packet_bits
        self.backlog_bits = self.queue_bits.sum(axis=-1)
        self.weight, self.weight_scale = scaled_to_one(self.priority * self.backlog_bits)
