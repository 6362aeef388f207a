"""A slot as the compiled solvers see it: a table of options, the ways to use each subcarrier.

An option is idle, or one link, or a pair of links. It holds its users' gains and weights, under
the letters of equation (3), and the powers that were last found for it.

Powers p and q are shares of their budgets, so gains are multiplied by those budgets. The gains of
signals are divided by the gap, weights are divided by the largest, and rates are in nats.
Budget 0 is the base station's, and budget 1 + r is uplink user r's. Leakage is not in the table.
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
    # The subcarrier, its users or NOBODY, and 1 in a pair's second entry: see _has_second_optimum.
    [(name, np.int32) for name in ("i", "m", "r", "low_power")]
    # The weights and gains of equation (3).
    + [(name, np.float64) for name in ("w", "h", "f", "mu", "g", "s")]
    # A penalty is what the objective charges for power, besides the price of the budget.
    + [(name, np.float64) for name in ("distortion", "penalty_p", "penalty_q")]
    # When last solved: the powers, the utility less their cost, and that cost (price + penalty).
    + [(name, np.float64) for name in ("p", "q", "profit", "cost_p", "cost_q")],
    align=True,
)


class Scaled(NamedTuple):
    """A slot in the solvers' units."""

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
    """The slot in the solvers' units. `weight`, downlink users first, replaces the slot's own."""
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
    """Quicker than NumPy's own copy, which goes field by field."""
    return options.take(np.arange(len(options)))


def _largest_weight(slot: Slot) -> float:
    return max(*slot.downlink_weight.tolist(), *slot.uplink_weight.tolist())


def list_options(cell: Scaled) -> tuple[np.ndarray, np.ndarray]:
    """Every option that can be best, and `first` (N + 1,).

    Subcarrier i has the options from first[i] up to first[i + 1], and its first one is idle.
    """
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
    """An array with room for each option's m, r and `low_power`."""
    return np.empty((2 * np.count_nonzero(kept) + 1, 3), np.int32)


@kernel
def _options_kept(
    cell: Scaled, kept: np.ndarray, users: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    n, j, k = cell.f.shape
    first, count = np.zeros(n + 1, np.int64), 0
    # To avoid branches, a row is always written, and `count` moves past it only if it is wanted.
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
                count += m != NOBODY and r != NOBODY and _has_second_optimum(cell, i, m, r)
        first[i + 1] = count

    options = np.empty(count, OPTION)
    for i in range(n):
        for row in range(first[i], first[i + 1]):
            _fill(options[row], cell, i, users[row, 0], users[row, 1])
            options[row].low_power = users[row, 2]
    return options, first


@kernel
def options_of_pairing(cell: Scaled, m: np.ndarray, r: np.ndarray) -> np.ndarray:
    """The option of users m[i] and r[i] on each subcarrier i, without links that are too faint."""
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
    """Keep each downlink user unless a rival has at least its weighted rate at all powers.

    A rival has that if its weight is no lower, and the slope of its weighted rate at p = 0 is no
    lower, both alone and beside the uplink user at full power. docs/bounds.md has the proof.
    `slope` is scratch space, (K, 1 + J, N), and `kept` is (1 + K, 1 + J, N).
    """
    n, j, k = cell.f.shape
    for m in range(k):
        for i in range(n):
            slope[m, 0, i] = cell.w[m] * cell.h[i, m]
        for r in range(j):
            for i in range(n):
                slope[m, r + 1, i] = 1 + cell.f[i, r, m]  # at full uplink power
            for i in range(n):
                slope[m, r + 1, i] = slope[m, 0, i] / slope[m, r + 1, i]
    best_rival, veto = np.empty((j + 1, n)), np.empty(n)
    for m in range(k):
        for r in range(j + 1):
            for i in range(n):
                best_rival[r, i] = -1.0  # of the rivals that are no worse alone
        for rival in range(k if cell.w[m] > 0 else 0):
            if cell.w[rival] >= cell.w[m] and rival != m:
                wins_ties = rival < m or cell.w[rival] > cell.w[m]
                for i in range(n):
                    lead = slope[rival, 0, i] - slope[m, 0, i]
                    veto[i] = 0.0 if (lead > 0) | (wins_ties & (lead == 0)) else -np.inf
                for r in range(j + 1):
                    for i in range(n):
                        rivals = slope[rival, r, i] + veto[i]
                        best_rival[r, i] = rivals if rivals > best_rival[r, i] else best_rival[r, i]
        for r in range(j + 1):
            for i in range(n if r == 0 or cell.mu[r - 1] > 0 else 0):
                kept[m + 1, r, i] = (slope[m, r, i] > best_rival[r, i]) & (
                    slope[m, 0, i] >= FAINTEST
                )


@formula
def _has_second_optimum(cell: Scaled, i: int, m: int, r: int) -> bool:
    """Whether the pair may have a second local maximum, with one link at very low power.

    That needs unequal weights. The link of lower weight must disturb the other at full power, and
    yet earn a fair share of the harm that it does at low power. Such a pair is listed twice.
    """
    w, mu, f, s = cell.w[m], cell.mu[r], cell.f[i, r, m], cell.s[i]
    if w == mu:
        return False
    downlink_can = (w < mu) & (s > 1) & (w * cell.h[i, m] > 0.1 * mu * s)
    return downlink_can | ((mu < w) & (f > 1) & (mu * cell.g[i, r] > 0.1 * w * f))


@formula
def _fill(o: Any, cell: Scaled, i: int, m: int, r: int) -> None:
    o.i, o.m, o.r, o.low_power, o.distortion = i, m, r, 0, cell.distortion
    o.penalty_p, o.penalty_q = cell.penalty[i, 0], cell.penalty[i, 1 + r]
    o.w, o.h = (cell.w[m], cell.h[i, m]) if m != NOBODY else (0.0, 0.0)
    o.mu, o.g = (cell.mu[r], cell.g[i, r]) if r != NOBODY else (0.0, 0.0)
    o.f, o.s = (cell.f[i, r, m], cell.s[i]) if m != NOBODY and r != NOBODY else (0.0, 0.0)
    o.p = o.q = o.profit = o.cost_p = o.cost_q = 0.0
