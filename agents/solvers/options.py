"""A slot as the compiled solvers see it: a table of the ways to use each subcarrier.

Powers p and q are shares of their budgets, so gains are multiplied by those budgets. Weights are
divided by the largest, and rates are in nats.
"""

from typing import Any, NamedTuple

import numpy as np

from fdmc_gym import checks
from fdmc_gym.problem import BITS_PER_NAT, Allocation, Slot

from .compiled import formula, kernel

NOBODY = -1
FAINTEST = 1e-60  # a link whose weight times gain is lower is left off
MAX_TAX = 1e60  # more than any link can pay
OPTION = np.dtype(
    [(name, np.int32) for name in ("i", "m", "r", "whispers")]  # subcarrier, then its users
    + [(name, np.float64) for name in ("w", "h", "f", "mu", "g", "s")]  # as in equation (3)
    + [(name, np.float64) for name in ("tax_p", "tax_q")]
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
    tax: np.ndarray  # (N, 1 + J), for a whole budget


def scale(slot: Slot, tax_per_w: np.ndarray | None = None) -> Scaled:
    largest = _largest_weight(slot) or 1.0
    tax = np.zeros((slot.n_subcarriers, 1 + slot.n_uplink))
    if tax_per_w is not None:
        tax[:] = checks.bounded_array("tax_per_w", tax_per_w, tax.shape, 0.0, MAX_TAX)
        tax *= np.append(slot.bs_power_w, slot.uplink_power_w)
        tax = np.minimum(tax, MAX_TAX * largest) / largest
    return Scaled(
        slot.downlink_gain * slot.bs_power_w,
        slot.uplink_gain * slot.uplink_power_w,
        slot.cross_gain * slot.uplink_power_w[:, None],
        slot.self_interference_gain * slot.bs_power_w,
        slot.downlink_weight / largest,
        slot.uplink_weight / largest,
        tax,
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
    listed = np.zeros((n, j + 1, k + 1), np.int8)  # how many times; index 0 is nobody
    first = np.zeros(n + 1, np.int64)
    for i in range(n):
        first[i + 1] = first[i] + _count_listings(cell, i, listed[i])

    options, count = np.zeros(first[n], OPTION), 0
    for i in range(n):
        for r in range(NOBODY, j):
            for m in range(NOBODY, k):
                for whispers in range(listed[i, r + 1, m + 1]):
                    _fill(options[count], cell, i, m, r)
                    options[count].whispers = whispers
                    count += 1
    return options, first


@kernel
def options_of_pairing(cell: Scaled, m: np.ndarray, r: np.ndarray) -> np.ndarray:
    chosen = np.zeros(len(m), dtype=OPTION)
    for i in range(len(m)):
        downlink = m[i] if cell.w[m[i]] * cell.h[i, m[i]] >= FAINTEST else NOBODY
        uplink = r[i] if cell.mu[r[i]] * cell.g[i, r[i]] >= FAINTEST else NOBODY
        _fill(chosen[i], cell, i, downlink, uplink)
    return chosen


@formula
def _count_listings(cell: Scaled, i: int, listed: np.ndarray) -> int:
    """A downlink user is dropped if another matches its weighted rate at all powers."""
    _, j, k = cell.f.shape
    h, g, f, w, count = cell.h, cell.g, cell.f, cell.w, 0
    for r in range(NOBODY, j):
        listed[r + 1, 0] = r == NOBODY or cell.mu[r] * g[i, r] >= FAINTEST
        count += listed[r + 1, 0]
    for m in range(k):
        slope = w[m] * h[i, m]
        for r in range(j + 1):
            listed[r, m + 1] = listed[r, 0] & (slope >= FAINTEST)
        for rival in range(k):
            rival_slope = w[rival] * h[i, rival]
            is_twin = (rival_slope == slope) & (w[rival] == w[m])  # the earlier twin is kept
            if (rival_slope >= slope) & (w[rival] >= w[m]) & (not is_twin or rival < m):
                listed[0, m + 1] = 0
                for r in range(j):
                    listed[r + 1, m + 1] &= rival_slope * (1 + f[i, r, m]) < slope * (
                        1 + f[i, r, rival]
                    )
        count += listed[0, m + 1]
        for r in range(j):
            if listed[r + 1, m + 1]:
                listed[r + 1, m + 1] += _can_whisper(
                    w[m], h[i, m], f[i, r, m], cell.mu[r], g[i, r], cell.s[i]
                )
                count += listed[r + 1, m + 1]
    return count


@formula
def _can_whisper(w: float, h: float, f: float, mu: float, g: float, s: float) -> bool:
    """With unequal weights a pair may have a second local maximum, where the lighter link is so
    quiet that it hardly disturbs the other. Such a pair is listed twice, once for each."""
    if w < mu:
        return s > 1 and w * h > 0.1 * mu * s
    return mu < w and f > 1 and mu * g > 0.1 * w * f


@formula
def _fill(option: Any, cell: Scaled, i: int, m: int, r: int) -> None:
    option.i, option.m, option.r = i, m, r
    if m != NOBODY:
        option.w, option.h, option.tax_p = cell.w[m], cell.h[i, m], cell.tax[i, 0]
    if r != NOBODY:
        option.mu, option.g, option.tax_q = cell.mu[r], cell.g[i, r], cell.tax[i, 1 + r]
    if m != NOBODY and r != NOBODY:
        option.f, option.s = cell.f[i, r, m], cell.s[i]
