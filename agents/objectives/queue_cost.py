"""What it costs to leave a bit in its queue, as a share of its worth.

The estimate is a logistic function of a few loads. A load is the share of the band that some
traffic needs, so one set of coefficients serves other cells, loads, buffers and deadlines.
"""

from typing import Any, NamedTuple

import numpy as np

from fdmc_gym.objectives.concave import ConcaveUtility
from fdmc_gym.problem import Slot
from fdmc_gym.scenario import Scenario

COEFFICIENTS = {  # of the log odds, from benchmarks/fit_lookahead.py
    "constant": -2.88,
    "advantage": -1.5,
    "need": 16.83,
    "root_of_need": -5.37,
    "root_of_overflow": 1.37,
    "crowding": 1.88,
    "inflow": 2.67,
    "root_of_inflow": -1.34,
    "root_of_backlog": 2.9,
    "log_of_others": 1.15,
    "log_of_mean_load": 3.11,
    "ending": 3.63,
}
PARTS = np.linspace(0, 1, 7)  # of the bits that can wait; each part gets its own estimate
HORIZONS = np.array([1.0, 2.0, 4.0])  # in slots, over which a buffer may overflow
LOG_ODDS_RANGE = (-6.0, 30.0)
# A user too weak to be served is not, so there is a limit to the load that it puts on the others.
MAX_PRESENT_LOAD = 0.4  # of the band
MAX_MEAN_LOAD = 2.0  # equal shares of it


class Outlook(NamedTuple):
    scenario: Scenario
    slot: Slot
    priority: np.ndarray  # (U,), zero for an empty queue
    queue: np.ndarray  # (U, deadline_slots), oldest first, in bit/s/Hz for one slot
    slots_left: int  # after this one
    share: np.ndarray | float = 1.0  # of later slots' subcarriers, which each user may use: (U,)


def utility_of_sending(
    outlook: Outlook, coefficients: dict[str, float] = COEFFICIENTS
) -> ConcaveUtility:
    """A bit that expires, or is in the episode's last slot, keeps its whole worth."""
    expiring, waiting = outlook.queue[:, :1], outlook.queue[:, 1:].sum(axis=1, keepdims=True)
    share = np.ones((len(waiting), len(PARTS)))
    if outlook.slots_left and waiting.any():
        named = features(outlook, expiring + waiting * (PARTS[1:] + PARTS[:-1]) / 2)
        log_odds = sum(coefficients[name] * feature for name, feature in named.items())
        odds = np.exp(np.clip(log_odds, *LOG_ODDS_RANGE))
        share[:, 1:] = np.minimum.accumulate(odds / (1 + odds), axis=1)  # to keep it concave
    width = np.hstack([expiring, waiting * np.diff(PARTS)])
    return ConcaveUtility.stepped(outlook.priority[:, None] * share, width)


def features(outlook: Outlook, sent: np.ndarray) -> dict[str, Any]:
    """Of each user, if it sends each of these amounts now, (U, S). All broadcast to that shape."""
    scenario, slot, priority, queue, slots_left, share = outlook
    traffic: Any = scenario.objective
    efficiency, ahead = (share * _efficiency(slot))[:, None], queue.cumsum(axis=1)
    bits_per_rate = scenario.bandwidth_hz * scenario.slot_duration_s
    buffer, packet = traffic.buffer_bits / bits_per_rate, traffic.packet_bits / bits_per_rate
    backlog, mean_inflow = ahead[:, -1:], traffic.load_bps_hz / len(queue)
    left = np.maximum(backlog - sent, 0)

    in_burst = (queue[:, -1:] > packet / 2) | (backlog > buffer - packet)
    burst = in_burst * mean_inflow / traffic.burst_share
    inflow = burst * (1 - 1 / traffic.burst_slots)  # expected in the next slot
    slots_to_go = np.minimum(np.arange(1, traffic.deadline_slots), slots_left)  # by age
    need = steady_need(ahead[:, 1:], sent, slots_to_go)
    # The steady rate that would keep the buffer from overflowing.
    overflow = np.maximum((left[..., None] - buffer) / HORIZONS + burst[..., None], 0).max(axis=2)

    def load(rate: Any, most: float = 1.0) -> np.ndarray:
        return np.minimum(rate / efficiency, most)

    present = load(backlog / min(traffic.deadline_slots, 4) + inflow, MAX_PRESENT_LOAD)
    earns = np.log(efficiency * np.where(priority > 0, priority, 1.0)[:, None])  # on a subcarrier
    competing = present * (priority > 0)[:, None]
    return {
        "constant": 1.0,
        "advantage": earns - (earns * competing).sum() / (competing.sum() or 1.0),
        "need": load(need),
        "root_of_need": np.sqrt(load(need)),
        "root_of_overflow": np.sqrt(load(overflow)),
        "crowding": _chance_of_overflow(buffer - left, burst, packet),
        "inflow": load(inflow),
        "root_of_inflow": np.sqrt(load(inflow)),
        "root_of_backlog": np.sqrt(load(left / slots_to_go[-1])),
        "log_of_others": np.log(0.1 + present.sum() - present),
        "log_of_mean_load": np.log(0.05 + load(mean_inflow, MAX_MEAN_LOAD / len(queue)).sum()),
        "ending": 1 / slots_left,
    }


def steady_need(ahead: np.ndarray, sent: np.ndarray, slots_to_go: np.ndarray) -> np.ndarray:
    """The later rate that would meet every deadline, after each amount `sent` (..., S). `ahead` is
    the queue summed up to each age, (..., ages)."""
    return (np.maximum(ahead[..., None, :] - sent[..., None], 0) / slots_to_go).max(axis=-1)


def _chance_of_overflow(room: np.ndarray, arriving: np.ndarray, packet: float) -> np.ndarray:
    """In the next slot, if the burst goes on. A logistic curve stands in for the Poisson tail."""
    spread = np.sqrt(packet * (arriving + packet))
    return (1 + np.tanh(0.85 * (arriving - room) / spread)) / 2


def _efficiency(slot: Slot) -> np.ndarray:
    """Each user's bit/s/Hz on a subcarrier, with no interference: (U,). The base station spreads
    its power over the band, and an uplink user over its equal share of it."""
    n = slot.n_subcarriers
    downlink = slot.downlink_gain.mean(axis=0) * slot.bs_power_w / n
    uplink = slot.uplink_gain.mean(axis=0) * slot.uplink_power_w / max(1, n / slot.n_uplink)
    return np.maximum(slot.curve.rate(np.concatenate([downlink, uplink])), 1e-3)
