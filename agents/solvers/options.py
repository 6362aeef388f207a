"""A slot as the compiled solvers see it: a table of the ways to use each subcarrier.

Powers p and q are shares of their budgets, so gains are multiplied by those budgets. Weights are
divided by the largest, and rates are in nats.
"""

from typing import Any, NamedTuple

import numpy as np

from fdmc_gym.problem import BITS_PER_NAT, Allocation, Slot

from .compiled import kernel

NOBODY = -1
FAINTEST = 1e-60  # a link whose weight times gain is lower is left off
OPTION = np.dtype(
    [(name, np.int64) for name in ("i", "m", "r", "whispers")]  # subcarrier, then its users
    + [(name, np.float64) for name in ("w", "h", "f", "mu", "g", "s")]  # as in equation (3)
    + [(name, np.float64) for name in ("p", "q", "profit", "log_price_p", "log_price_q")]
)


class Scaled(NamedTuple):
    h: np.ndarray  # (N, K)
    g: np.ndarray  # (N, J)
    f: np.ndarray  # (N, J, K)
    s: np.ndarray  # (N,)
    w: np.ndarray  # (K,)
    mu: np.ndarray  # (J,)


def scale(slot: Slot) -> Scaled:
    largest = _largest_weight(slot) or 1.0
    return Scaled(
        slot.downlink_gain * slot.bs_power_w,
        slot.uplink_gain * slot.uplink_power_w,
        slot.cross_gain * slot.uplink_power_w[:, None],
        slot.self_interference_gain * slot.bs_power_w,
        slot.downlink_weight / largest,
        slot.uplink_weight / largest,
    )


def to_throughput(slot: Slot, nats: float) -> float:
    """A sum of scaled utilities over the subcarriers, in bit/s/Hz of the band."""
    return nats * BITS_PER_NAT * _largest_weight(slot) / slot.n_subcarriers


def to_allocation(slot: Slot, chosen: np.ndarray) -> Allocation:
    """One option per subcarrier as an Allocation."""
    m, r = np.maximum(chosen["m"], 0), np.maximum(chosen["r"], 0)
    return Allocation(m, r, chosen["p"] * slot.bs_power_w, chosen["q"] * slot.uplink_power_w[r])


def _largest_weight(slot: Slot) -> float:
    return float(max(slot.downlink_weight.max(), slot.uplink_weight.max()))


@kernel
def list_options(cell: Scaled) -> tuple[np.ndarray, np.ndarray]:
    """Every choice of users that can be best, and where each subcarrier's start: (N + 1,)."""
    n, j, k = cell.f.shape
    kept = np.zeros((n, j + 1, k + 1), dtype=np.bool_)  # index 0 is nobody
    no_interference = np.zeros(k)
    for i in range(n):
        for r in range(NOBODY, j):
            if r == NOBODY or cell.mu[r] * cell.g[i, r] >= FAINTEST:
                f = no_interference if r == NOBODY else cell.f[i, r]
                kept[i, r + 1, 0] = True
                _keep_undominated(cell.w, cell.h[i], f, kept[i, r + 1, 1:])

    options = np.zeros(2 * np.count_nonzero(kept), dtype=OPTION)
    first = np.zeros(n + 1, dtype=np.int64)
    count = 0
    for i in range(n):
        for r in range(NOBODY, j):
            for m in range(NOBODY, k):
                if kept[i, r + 1, m + 1]:
                    _fill(options[count], cell, i, m, r)
                    count += 1
                    if _can_whisper(options[count - 1]):
                        _fill(options[count], cell, i, m, r)
                        options[count].whispers = 1
                        count += 1
        first[i + 1] = count
    return options[:count], first


@kernel
def options_of_pairing(cell: Scaled, m: np.ndarray, r: np.ndarray) -> np.ndarray:
    chosen = np.zeros(len(m), dtype=OPTION)
    for i in range(len(m)):
        downlink = m[i] if cell.w[m[i]] * cell.h[i, m[i]] >= FAINTEST else NOBODY
        uplink = r[i] if cell.mu[r[i]] * cell.g[i, r[i]] >= FAINTEST else NOBODY
        _fill(chosen[i], cell, i, downlink, uplink)
    return chosen


@kernel
def _keep_undominated(w: np.ndarray, h: np.ndarray, f: np.ndarray, kept: np.ndarray) -> None:
    """Drop each downlink user whose weighted rate another matches at all powers."""
    for m in range(len(w)):
        kept[m] = w[m] * h[m] >= FAINTEST
    for m in range(len(w)):
        if not kept[m]:
            continue
        slope = w[m] * h[m]
        for rival in range(len(w)):
            rival_slope = w[rival] * h[rival]
            if (
                rival_slope >= slope
                and rival != m
                and kept[rival]
                and w[rival] >= w[m]
                and rival_slope * (1 + f[m]) >= slope * (1 + f[rival])
            ):
                kept[m] = False
                break


@kernel
def _can_whisper(o: Any) -> bool:
    """With unequal weights a pair may have a second local maximum, where the lighter link is so
    quiet that it hardly disturbs the other. Such a pair is listed twice, once for each."""
    if o.w < o.mu:
        return o.s > 1 and o.w * o.h > 0.1 * o.mu * o.s
    return o.mu < o.w and o.f > 1 and o.mu * o.g > 0.1 * o.w * o.f


@kernel
def _fill(option: Any, cell: Scaled, i: int, m: int, r: int) -> None:
    option.i, option.m, option.r = i, m, r
    if m != NOBODY:
        option.w, option.h = cell.w[m], cell.h[i, m]
    if r != NOBODY:
        option.mu, option.g = cell.mu[r], cell.g[i, r]
    if m != NOBODY and r != NOBODY:
        option.f, option.s = cell.f[i, r, m], cell.s[i]
