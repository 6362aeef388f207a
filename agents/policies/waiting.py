"""What it costs to leave a bit in its queue, as a share of its worth.

The estimate is a logistic function of a few loads. Each load is the share of the band that some
traffic needs, so one set of coefficients serves any cell, load, buffer and deadline.
"""

from typing import NamedTuple

import numpy as np

from fdmc_gym.problem import BITS_PER_NAT, Slot
from fdmc_gym.scenario import Scenario

from ..solvers.myopic import Worth

PARTS = np.linspace(0, 1, 7)  # of a backlog, besides the bits that expire
HORIZONS = np.array([1.0, 2.0, 4.0])  # in slots, over which a buffer may overflow
FEATURES = (
    "one",
    "eff",
    "up",
    "effup",
    "need",
    "needsq",
    "over",
    "inflow",
    "inflowsq",
    "queued",
    "others",
    "mean_load",
    "ending",
    "soon",
    "deadline",
    "own_load",
    "wait",
    "busy",
)
COEFFICIENTS = np.zeros(len(FEATURES))
COEFFICIENTS[[0, 1, 4, 6]] = -0.5, -1, 3, 3


class Outlook(NamedTuple):
    scenario: Scenario
    slot: Slot
    priority: np.ndarray  # (U,)
    queue: np.ndarray  # (U, deadline_slots), oldest first, in bit/s/Hz for one slot
    slots_left: int  # after this one


def worth_of_sending(outlook: Outlook, coefficients: np.ndarray = COEFFICIENTS) -> Worth:
    """Bits that expire keep their whole worth. The rest of a queue is cut into equal parts."""
    expiring, waiting = outlook.queue[:, :1], outlook.queue[:, 1:].sum(axis=1, keepdims=True)
    share = np.ones((len(waiting), len(PARTS)))
    if outlook.slots_left and waiting.any():
        middles = expiring + waiting * (PARTS[1:] + PARTS[:-1]) / 2
        odds = np.exp(np.clip(features(outlook, middles) @ coefficients, -6, 30))
        share[:, 1:] = np.minimum.accumulate(odds / (1 + odds), axis=1)
    width = np.hstack([expiring, waiting * np.diff(PARTS)])
    return Worth.stepped(outlook.priority[:, None] * share, width)


def features(outlook: Outlook, sent: np.ndarray) -> np.ndarray:
    """Of each user, if it sends each of these amounts in this slot: (U, S) to (U, S, F)."""
    scenario, slot, priority, queue, slots_left = outlook
    n_users, deadline = queue.shape
    efficiency = _efficiency(slot)[:, None]
    bits = scenario.bandwidth_hz * scenario.slot_duration_s
    mean_inflow = scenario.load_bps_hz / n_users
    buffer = scenario.buffer_bits / bits
    ahead = queue.cumsum(axis=1)
    backlog = ahead[:, -1:]
    stays = 1 - 1 / scenario.burst_slots
    in_burst = (queue[:, -1:] > 0.5 * scenario.packet_bits / bits) | (
        backlog > buffer - scenario.packet_bits / bits
    )
    inflow = in_burst * mean_inflow / scenario.burst_share
    left = np.maximum(backlog - sent, 0)
    time = np.minimum(np.arange(1, deadline), slots_left)
    need = (np.maximum(ahead[:, None, 1:] - sent[..., None], 0) / time).max(axis=2)
    over = np.maximum((left[..., None] - buffer) / HORIZONS + inflow[..., None], 0).max(axis=2)
    has = ahead[:, None, 1:] > sent[..., None]
    wait = np.where(has, time, time[-1]).min(axis=2)
    pressing = np.minimum((backlog / min(deadline, 4) + inflow * stays) / efficiency, 0.4)
    active = priority > 0
    value = np.log(efficiency * np.where(active, priority, 1)[:, None])
    columns = [
        1.0,
        value - (value * pressing)[active].sum() / max(pressing[active].sum(), 1e-300),
        up := (np.arange(n_users) >= slot.n_downlink)[:, None],
        np.log(efficiency / 8) * up,
        np.minimum(need / efficiency, 1),
        np.sqrt(np.minimum(need / efficiency, 1)),
        np.sqrt(np.minimum(over / efficiency, 1)),
        np.minimum(inflow * stays / efficiency, 1),
        np.sqrt(np.minimum(inflow * stays / efficiency, 1)),
        np.sqrt(np.minimum(left / efficiency / time[-1], 1)),
        np.log(0.1 + pressing.sum() - pressing),
        np.log(0.05 + np.minimum(mean_inflow / efficiency, 0.1).sum()),
        1 / slots_left,
        1 / wait,
        1 / time[-1],
        np.sqrt(np.minimum(mean_inflow / efficiency, 1)),
        np.log(wait),
        np.log(0.1 + (pressing * (value > np.median(value[active]))).sum())
        if active.any()
        else 0.0,
    ]
    table = np.empty((*sent.shape, len(columns)))
    for index, column in enumerate(columns):
        table[..., index] = column
    return table


def _efficiency(slot: Slot) -> np.ndarray:
    """Each user's bit/s/Hz on a subcarrier, at a typical power and with no interference: (U,)."""
    n = slot.n_subcarriers
    downlink = slot.downlink_gain.mean(axis=0) * slot.bs_power_w / n
    uplink = slot.uplink_gain.mean(axis=0) * slot.uplink_power_w / max(1, n / 8)
    return np.maximum(np.log1p(np.concatenate([downlink, uplink])) * BITS_PER_NAT, 1e-3)
