"""A slot as the compiled solvers see it: a table of the ways to use each subcarrier.

Powers p and q are shares of their budgets, so gains are multiplied by those budgets. The gains of
signals are divided by the gap, weights are divided by the largest, and rates are in nats.
"""

from typing import Any, NamedTuple

import numpy as np

from fdmc_gym import checks
from fdmc_gym.link.shannon import BITS_PER_NAT
from fdmc_gym.problem import Allocation, Slot, unchecked

from ..compiled import formula, kernel

NOBODY = -1
FAINTEST = 1e-60  # a link whose weight times gain is lower is left off
MAX_PENALTY = 1e60  # more than any link can pay
OPTION = np.dtype(
    [(name, np.int32) for name in ("i", "m", "r", "whispers")]  # subcarrier, then its users
    + [(name, np.float64) for name in ("w", "h", "f", "mu", "g", "s")]  # as in equation (3)
    + [(name, np.float64) for name in ("distortion", "penalty_p", "penalty_q")]
    + [(name, np.float64) for name in ("p", "q", "profit", "cost_p", "cost_q")],  # when last solved
    align=True,
)


class Scaled(NamedTuple):
    h: np.ndarray  # (N, K)
    g: np.ndarray  # (N, J)
    f: np.ndarray  # (N, J, K)
    s: np.ndarray  # (N,)
    w: np.ndarray  # (K,)
    mu: np.ndarray  # (J,)
    penalty: np.ndarray  # (N, 1 + J), for a whole budget
    distortion: float


def scale(
    slot: Slot, penalty_per_w: np.ndarray | None = None, weight: np.ndarray | None = None
) -> Scaled:
    """`weight`, with the downlink users first, replaces the slot's own."""
    (gap, distortion), (n, j, k) = slot.curve, slot.cross_gain.shape
    if weight is None:
        weight = np.concatenate([slot.downlink_weight, slot.uplink_weight])
    largest = max(weight.tolist()) or 1.0
    penalty = np.zeros((n, 1 + j))
    if penalty_per_w is not None:
        penalty[:] = checks.bounded_array(
            "penalty_per_w", penalty_per_w, penalty.shape, 0.0, MAX_PENALTY
        )
        penalty *= np.append(slot.bs_power_w, slot.uplink_power_w)
        penalty = np.minimum(penalty, MAX_PENALTY * largest) / largest
    weight = weight / largest
    return Scaled(
        slot.downlink_gain * (slot.bs_power_w / gap),
        slot.uplink_gain * (slot.uplink_power_w / gap),
        (slot.cross_gain.reshape(n, -1) * slot.uplink_power_w.repeat(k)).reshape(n, j, k),
        slot.self_interference_gain * slot.bs_power_w,
        weight[:k],
        weight[k:],
        penalty,
        distortion,
    )


def to_throughput(slot: Slot, nats: float) -> float:
    """A sum of scaled utilities over the subcarriers, in bit/s/Hz of the band."""
    return nats * BITS_PER_NAT * _largest_weight(slot) / slot.n_subcarriers


def to_allocation(slot: Slot, chosen: np.ndarray) -> Allocation:
    """One option per subcarrier as an Allocation."""
    m, r = np.maximum(chosen["m"], 0, dtype=np.int64), np.maximum(chosen["r"], 0, dtype=np.int64)
    p, q = chosen["p"] * slot.bs_power_w, chosen["q"] * slot.uplink_power_w[r]
    return unchecked(Allocation, m, r, p, q)


def copy_of(options: np.ndarray) -> np.ndarray:
    """NumPy's own copy goes field by field."""
    return options.take(np.arange(len(options)))


def _largest_weight(slot: Slot) -> float:
    return max(*slot.downlink_weight.tolist(), *slot.uplink_weight.tolist())


def list_options(cell: Scaled) -> tuple[np.ndarray, np.ndarray]:
    """Every choice of users that can be best, and where each subcarrier's start: (N + 1,)."""
    n, j, k = cell.f.shape
    kept = np.zeros((1 + k, 1 + j, n), np.bool_)  # nobody first; N last, for long inner loops
    kept[0] = True
    _keep_undominated(cell, np.empty((k, 1 + j, n)), kept)
    return _options_kept(cell, kept, _room_for(kept))


def all_options(cell: Scaled) -> tuple[np.ndarray, np.ndarray]:
    """`list_options` for weights that will change, so that no user can be ruled out."""
    n, j, k = cell.f.shape
    kept = np.ones((1 + k, 1 + j, n), np.bool_)
    kept[1:] = (cell.w * cell.h >= FAINTEST).T[:, None]
    return _options_kept(cell, kept, _room_for(kept))


def _room_for(kept: np.ndarray) -> np.ndarray:
    """For each option's m, r and `whispers`."""
    return np.empty((2 * np.count_nonzero(kept) + 1, 3), np.int32)


@kernel
def _options_kept(
    cell: Scaled, kept: np.ndarray, users: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    n, j, k = cell.f.shape
    first, count = np.zeros(n + 1, np.int64), 0
    for i in range(n):
        for r in range(NOBODY, j):
            if r != NOBODY and cell.mu[r] * cell.g[i, r] < FAINTEST:
                continue
            start = count
            for m in range(NOBODY, k):
                users[count, 0] = m
                count += kept[m + 1, r + 1, i]
            for row in range(start, count):
                m, users[row, 1], users[row, 2] = users[row, 0], r, 0
                users[count, 0], users[count, 1], users[count, 2] = m, r, 1
                count += m != NOBODY and r != NOBODY and _can_whisper(cell, i, m, r)
        first[i + 1] = count

    options = np.empty(count, OPTION)
    for i in range(n):
        for row in range(first[i], first[i + 1]):
            _fill(options[row], cell, i, users[row, 0], users[row, 1])
            options[row].whispers = users[row, 2]
    return options, first


@kernel
def options_of_pairing(cell: Scaled, m: np.ndarray, r: np.ndarray) -> np.ndarray:
    chosen = np.empty(len(m), OPTION)
    for i in range(len(m)):
        downlink, uplink = m[i], r[i]
        if downlink == NOBODY or cell.w[downlink] * cell.h[i, downlink] < FAINTEST:
            downlink = NOBODY
        if uplink == NOBODY or cell.mu[uplink] * cell.g[i, uplink] < FAINTEST:
            uplink = NOBODY
        _fill(chosen[i], cell, i, downlink, uplink)
    return chosen


@kernel
def _keep_undominated(cell: Scaled, slope: np.ndarray, kept: np.ndarray) -> None:
    """Keep each downlink user unless another matches its weighted rate at all powers."""
    n, j, k = cell.f.shape
    for m in range(k):
        for i in range(n):
            slope[m, 0, i] = cell.w[m] * cell.h[i, m]
        for r in range(j):
            for i in range(n):
                slope[m, r + 1, i] = 1 + cell.f[i, r, m]  # at full uplink power
            for i in range(n):
                slope[m, r + 1, i] = slope[m, 0, i] / slope[m, r + 1, i]
    bar, handicap = np.empty((j + 1, n)), np.empty(n)
    for m in range(k):
        for r in range(j + 1):
            for i in range(n):
                bar[r, i] = -1.0  # the best slope among the rivals that are no worse alone
        for rival in range(k if cell.w[m] > 0 else 0):
            if cell.w[rival] >= cell.w[m] and rival != m:
                wins_ties = rival < m or cell.w[rival] > cell.w[m]
                for i in range(n):
                    lead = slope[rival, 0, i] - slope[m, 0, i]
                    handicap[i] = 0.0 if (lead > 0) | (wins_ties & (lead == 0)) else -np.inf
                for r in range(j + 1):
                    for i in range(n):
                        rivals = slope[rival, r, i] + handicap[i]
                        bar[r, i] = rivals if rivals > bar[r, i] else bar[r, i]
        for r in range(j + 1):
            for i in range(n if r == 0 or cell.mu[r - 1] > 0 else 0):
                kept[m + 1, r, i] = (slope[m, r, i] > bar[r, i]) & (slope[m, 0, i] >= FAINTEST)


@formula
def _can_whisper(cell: Scaled, i: int, m: int, r: int) -> bool:
    """With unequal weights a pair may have a second local maximum, where the lighter link is so
    quiet that it hardly disturbs the other. Such a pair is listed twice, once for each."""
    w, mu, f, s = cell.w[m], cell.mu[r], cell.f[i, r, m], cell.s[i]
    if w == mu:
        return False
    downlink_can = (w < mu) & (s > 1) & (w * cell.h[i, m] > 0.1 * mu * s)
    return downlink_can | ((mu < w) & (f > 1) & (mu * cell.g[i, r] > 0.1 * w * f))


@formula
def _fill(o: Any, cell: Scaled, i: int, m: int, r: int) -> None:
    o.i, o.m, o.r, o.whispers, o.distortion = i, m, r, 0, cell.distortion
    o.penalty_p, o.penalty_q = cell.penalty[i, 0], cell.penalty[i, 1 + r]
    o.w, o.h = (cell.w[m], cell.h[i, m]) if m != NOBODY else (0.0, 0.0)
    o.mu, o.g = (cell.mu[r], cell.g[i, r]) if r != NOBODY else (0.0, 0.0)
    o.f, o.s = (cell.f[i, r, m], cell.s[i]) if m != NOBODY and r != NOBODY else (0.0, 0.0)
    o.p = o.q = o.profit = o.cost_p = o.cost_q = 0.0
