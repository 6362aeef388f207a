"""The simple schemes that agents should beat."""

from dataclasses import replace

import numpy as np

from fdmc_gym.problem import Allocation, Slot, link_rate, throughput

from .sca import sca

MAX_DECOUPLED_ROUNDS = 8


def downlink_only(slot: Slot) -> Allocation:
    """The best downlink user on each subcarrier, with water-filling."""
    return sca(replace(slot, uplink_weight=np.zeros(slot.n_uplink)))


def uplink_only(slot: Slot) -> Allocation:
    return sca(replace(slot, downlink_weight=np.zeros(slot.n_downlink)))


def decoupled(slot: Slot) -> Allocation:
    """Optimise each direction in turn, with the other's interference held fixed.

    Neither direction counts the harm that it does, so the rounds need not improve. Both orders
    are tried, and the best round is kept.
    """
    rounds = []
    for first, second in ((_redo_downlink, _redo_uplink), (_redo_uplink, _redo_downlink)):
        allocation, previous = Allocation(*np.zeros((4, slot.n_subcarriers))), 0.0
        for _ in range(MAX_DECOUPLED_ROUNDS):
            allocation = second(slot, first(slot, allocation))
            value = throughput(slot, allocation)
            rounds.append((value, allocation))
            if abs(value - previous) <= 1e-3 * value:
                break
            previous = value
    return max(rounds, key=lambda entry: entry[0])[1]


def greedy(slot: Slot) -> Allocation:
    """The best pair on each subcarrier with both links on, then equal powers."""
    n, j, k = slot.cross_gain.shape
    p, q = np.array(slot.bs_power_w / n), slot.uplink_power_w[:, None] * min(1.0, j / n)
    downlink = link_rate(slot.downlink_gain[:, None], p, slot.cross_gain, q)
    uplink = link_rate(
        slot.uplink_gain[..., None], q, slot.self_interference_gain[:, None, None], p
    )
    utility = slot.downlink_weight * downlink + slot.uplink_weight[:, None] * uplink  # (N, J, K)
    r, m = np.divmod(utility.reshape(n, -1).argmax(axis=1), k)
    return equal_powers(slot, m, r)


def random_pairs(slot: Slot, *, seed: int | np.random.Generator | None = None) -> Allocation:
    """A random pair on each subcarrier, at equal powers."""
    rng, n = np.random.default_rng(seed), slot.n_subcarriers
    return equal_powers(
        slot, rng.integers(slot.n_downlink, size=n), rng.integers(slot.n_uplink, size=n)
    )


def equal_powers(slot: Slot, m: np.ndarray, r: np.ndarray) -> Allocation:
    downlink_w = np.full(len(m), slot.bs_power_w / len(m))
    return Allocation(m, r, downlink_w, slot.uplink_power_w[r] / np.bincount(r)[r])


def _redo_downlink(slot: Slot, held: Allocation) -> Allocation:
    cross_gain = slot.cross_gain[np.arange(slot.n_subcarriers), held.uplink_user]
    gain = slot.downlink_gain / (1 + cross_gain * held.uplink_power_w[:, None])
    new = downlink_only(replace(slot, downlink_gain=gain))
    return replace(held, downlink_user=new.downlink_user, downlink_power_w=new.downlink_power_w)


def _redo_uplink(slot: Slot, held: Allocation) -> Allocation:
    gain = slot.uplink_gain / (1 + slot.self_interference_gain * held.downlink_power_w)[:, None]
    new = uplink_only(replace(slot, uplink_gain=gain))
    return replace(held, uplink_user=new.uplink_user, uplink_power_w=new.uplink_power_w)
