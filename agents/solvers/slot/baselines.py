"""Simple schemes for one slot that agents should beat. docs/solvers.md defines each one."""

from functools import partial

import numpy as np

from fdmc_gym.problem import Allocation, Slot, pair_interference, pair_sinr, weighted_sum_rate

from .options import OPTION, Scaled, options_of_pairing, scale, to_allocation
from .powers import total_utility
from .sca import choose, dual_of

MAX_DECOUPLED_ROUNDS = 8


def downlink_only(slot: Slot) -> Allocation:
    """The best downlink user on each subcarrier, with water-filling."""
    return to_allocation(slot, _best_options(scale(slot)._replace(mu=np.zeros(slot.n_uplink))))


def uplink_only(slot: Slot) -> Allocation:
    """The best assignment of subcarriers to the uplink users, with water-filling."""
    return to_allocation(slot, _best_options(scale(slot)._replace(w=np.zeros(slot.n_downlink))))


def decoupled(slot: Slot) -> Allocation:
    """Optimise each direction in turn, with the other's interference held fixed.

    Neither direction counts the harm that it does, so the rounds need not improve. Both orders
    are tried, and the best round is kept.
    """
    cell, rounds = scale(slot), []
    redo_uplink = partial(_redo_uplink, leakage=slot.leakage)
    for first, second in ((_redo_downlink, redo_uplink), (redo_uplink, _redo_downlink)):
        held, previous = np.zeros(slot.n_subcarriers, OPTION), 0.0
        for _ in range(MAX_DECOUPLED_ROUNDS):
            held = second(cell, first(cell, held))
            value = _value(slot, held)
            rounds.append((value, held))
            if abs(value - previous) <= 1e-3 * value:
                break
            previous = value
    return to_allocation(slot, max(rounds, key=lambda entry: entry[0])[1])


def greedy(slot: Slot) -> Allocation:
    """The best pair on each subcarrier with both links on, then equal powers."""
    n, j, k = slot.cross_gain.shape
    p, q = np.array(slot.bs_power_w / n), slot.uplink_power_w[:, None] * min(1.0, j / n)
    gains = (
        slot.downlink_gain[:, None],
        slot.uplink_gain[..., None],
        slot.cross_gain,
        slot.self_interference_gain[:, None, None],
    )
    downlink, uplink = map(slot.curve.rate, pair_sinr(gains, p, q, slot.leakage, p_mean=p))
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
    """These pairs, with each budget split evenly over its subcarriers."""
    downlink_w = np.full(len(m), slot.bs_power_w / len(m))
    return Allocation(m, r, downlink_w, slot.uplink_power_w[r] / np.bincount(r)[r])


def _value(slot: Slot, held: np.ndarray) -> float:
    """For comparing rounds. The compiled sum is quicker, but it has no leakage."""
    if slot.leakage:
        return weighted_sum_rate(slot, to_allocation(slot, held))
    return total_utility(held)


def _best_options(cell: Scaled) -> np.ndarray:
    return choose(dual_of(cell))


def _redo_downlink(cell: Scaled, held: np.ndarray) -> np.ndarray:
    gain = cell.h / (1 + cell.f[np.arange(len(held)), held["r"]] * held["q"][:, None])
    silent = cell._replace(h=gain, mu=np.zeros_like(cell.mu))
    return _paired(cell, _best_options(silent), held)


def _redo_uplink(cell: Scaled, held: np.ndarray, leakage: float) -> np.ndarray:
    _, at_station = pair_interference(0.0, cell.s, held["p"], held["q"], leakage)
    gain = cell.g / (1 + at_station)[:, None]
    return _paired(cell, held, _best_options(cell._replace(g=gain, w=np.zeros_like(cell.w))))


def _paired(cell: Scaled, downlink: np.ndarray, uplink: np.ndarray) -> np.ndarray:
    chosen = options_of_pairing(cell, downlink["m"].astype(np.int64), uplink["r"].astype(np.int64))
    chosen["p"], chosen["q"] = downlink["p"], uplink["q"]
    return chosen
