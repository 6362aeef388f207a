"""An upper bound on each subcarrier's profit at given prices, by branch and bound on the powers.

A box is a range of p and a range of q for one pair. Its ceiling, which no profit in it exceeds,
comes from two water-filling problems. docs/bounds.md derives it.

Boxes wait in a ring buffer. They are bounded a block `b` at a time, in vectorised loops over its
lanes `k`.
"""

from math import sqrt
from typing import Any

import numpy as np

from ..compiled import formula, kernel, template
from ..rate import rate, water_fill
from ..slot.batched_sca import LANES, lane_utility
from ..slot.steps import over_floor, utility

Side = tuple[float, float]  # of a box: the least and the most of one power
SIDES = ("p_low", "p_high", "q_low", "q_high")
BOX = np.dtype([("option", np.int64)] + [(name, np.float64) for name in SIDES], align=True)
FIELDS = ("w", "h", "f", "mu", "g", "s", "price_q", *SIDES, "ceiling", "p", "q", "profit")
BLOCK = np.dtype([(name, np.float64, LANES) for name in FIELDS], align=True)


@kernel
def profit_ceilings(
    options: np.ndarray, first: np.ndarray, price: np.ndarray, tolerance: float, max_splits: int
) -> np.ndarray:
    """No pair and powers earn more on each subcarrier, (N,). Better powers that it meets are
    stored in the options.

    Every box is either halved or leaves its ceiling in the result, so stopping early is safe.
    """
    n, widest, distortion = len(first) - 1, 0, options[0].distortion
    best, ceiling, splits = np.zeros(n), np.zeros(n), np.zeros(n, np.int64)
    for i in range(n):
        widest = max(widest, first[i + 1] - first[i])
    size = 1
    while size < widest + max_splits + 2 * LANES:
        size *= 2
    ring, blocks, held = np.empty(size, BOX), np.empty(1, BLOCK), np.empty(LANES, np.int64)
    b, head, tail, opened, wrap = blocks[0], 0, 0, 0, size - 1
    while opened < n or head < tail:
        while opened < n and tail - head < LANES:
            for index in range(first[opened], first[opened + 1]):
                o = options[index]
                if not o.low_power:  # which would be the same pair as the option before it
                    _first_box(ring[tail & wrap], index, o, price)
                    tail += 1
            best[opened] = _incumbent(options, first[opened], first[opened + 1], price)
            opened += 1

        count = min(LANES, tail - head)
        for k in range(LANES):
            box = ring[(head + min(k, count - 1)) & wrap]
            held[k] = box.option
            _load(b, k, options[box.option], box, price)
        head += count
        if distortion > 0:
            _bound_block(b, price[0], distortion)
        else:  # compiled apart, without the distortion's arithmetic
            _bound_block(b, price[0], 0.0)
        for k in range(count):
            o = options[held[k]]
            if b.profit[k] > best[o.i]:
                o.p, o.q, o.profit, best[o.i] = b.p[k], b.q[k], b.profit[k], b.profit[k]
        for k in range(count):
            i = options[held[k]].i
            has_room = splits[i] < max_splits and tail - head + 2 <= size
            if b.ceiling[k] > best[i] + tolerance and has_room:
                _halve(b, k, held[k], ring[tail & wrap], ring[(tail + 1) & wrap])
                splits[i], tail = splits[i] + 1, tail + 2
            else:
                ceiling[i] = max(ceiling[i], b.ceiling[k])
    return ceiling


@formula
def _incumbent(options: np.ndarray, start: int, stop: int, price: np.ndarray) -> float:
    """What the most promising option earns as it stands. It only decides which boxes to halve."""
    leader = start
    for index in range(start, stop):
        if options[index].profit > options[leader].profit:
            leader = index
    o = options[leader]
    o.profit = utility(o, o.p, o.q) - price[0] * o.p - price[1 + o.r] * o.q
    return max(0.0, o.profit)


@formula
def _first_box(box: Any, index: int, o: Any, price: np.ndarray) -> None:
    box.option, box.p_low, box.q_low = index, 0.0, 0.0
    box.p_high = _most_power(o.w, o.h, o.f, price[0], o.distortion)
    box.q_high = _most_power(o.mu, o.g, o.s, price[1 + o.r], o.distortion)


@formula
def _most_power(
    weight: float, gain: float, coupling: float, price: float, distortion: float
) -> float:
    """A power above which a link costs more than it earns, whatever the interference.

    Under an EVM, interference can raise the water-filling power. So this takes, of the gains that
    interference can leave, the one nearest to `peak`, where that power is highest.
    """
    if distortion > 0 and weight > 0:
        peak = price / weight * (2 + (1 + 2 * distortion) / sqrt(distortion * (1 + distortion)))
        gain = min(gain, max(peak, gain / (1 + coupling)))
    return water_fill(weight, gain, price, distortion)


@formula
def _load(b: Any, k: int, o: Any, box: Any, price: np.ndarray) -> None:
    b.w[k], b.h[k], b.f[k], b.p_low[k], b.p_high[k] = o.w, o.h, o.f, box.p_low, box.p_high
    b.mu[k], b.g[k], b.s[k], b.q_low[k], b.q_high[k] = o.mu, o.g, o.s, box.q_low, box.q_high
    b.price_q[k] = price[1 + o.r]


@template
def _bound_block(b: Any, price_p: float, distortion: float) -> None:
    """Each box's ceiling, the powers at which that peaks, and the true profit there."""
    for k in range(LANES):  # b.p and b.q first hold the harm that each of those powers does
        p, q = (b.p_low[k], b.p_high[k]), (b.q_low[k], b.q_high[k])
        b.p[k] = _least_harm(b.mu[k], b.g[k], q, b.s[k], p, distortion)
        b.q[k] = _least_harm(b.w[k], b.h[k], p, b.f[k], q, distortion)
    for k in range(LANES):
        p, q = (b.p_low[k], b.p_high[k]), (b.q_low[k], b.q_high[k])
        h, g = b.h[k] / (1 + b.f[k] * b.q_low[k]), b.g[k] / (1 + b.s[k] * b.p_low[k])
        down, b.p[k] = _link_ceiling(b.w[k], h, price_p, b.p[k], p, distortion)
        up, b.q[k] = _link_ceiling(b.mu[k], g, b.price_q[k], b.q[k], q, distortion)
        b.ceiling[k] = down + up
    for k in range(LANES):
        b.profit[k] = lane_utility(b, k, distortion) - price_p * b.p[k] - b.price_q[k] * b.q[k]


@formula
def _least_harm(
    weight: float, gain: float, own: Side, coupling: float, other: Side, distortion: float
) -> float:
    """The least that a link loses, in the box, for each unit of the other link's power.

    The loss rises with the link's own power, and under an EVM falls again. So the least is at one
    end of the link's own side of the box.
    """
    harm = _chord(weight, gain * own[0], coupling, other, distortion)
    if distortion > 0:
        harm = min(harm, _chord(weight, gain * own[1], coupling, other, distortion))
    return harm


@formula
def _chord(weight: float, signal: float, coupling: float, other: Side, distortion: float) -> float:
    """The slope of the chord of what a victim loses as the other power crosses its side."""
    (low, high), (signal, coupling) = other, over_floor(signal, coupling, distortion)
    width = high - low
    lost = rate(
        weight, signal / (1 + signal + coupling * high), coupling * width, coupling * low, 0.0
    )
    return lost / width if width > 0 else 0.0


@formula
def _link_ceiling(
    weight: float, gain: float, price: float, harm: float, side: Side, distortion: float
) -> tuple[float, float]:
    """Water-filling, with the least harm that the link does to the other as a price on power."""
    low, high = side
    x = min(max(water_fill(weight, gain, price + harm, distortion), low), high)
    return rate(weight, gain, x, 0.0, distortion) - price * x - harm * (x - low), x


@formula
def _halve(b: Any, k: int, option: int, lower: Any, upper: Any) -> None:
    """Cut the side that spans more decibels, at its middle in decibels."""
    p_low, p_high, q_low, q_high = b.p_low[k], b.p_high[k], b.q_low[k], b.q_high[k]
    p_scale, q_scale = max(b.h[k], b.s[k]), max(b.g[k], b.f[k])
    p_growth = p_scale * (p_high - p_low) / (1 + p_scale * p_low)
    q_growth = q_scale * (q_high - q_low) / (1 + q_scale * q_low)
    share, cuts_p = 1 / (1 + sqrt(1 + max(p_growth, q_growth))), p_growth > q_growth
    p_cut, q_cut = p_low + share * (p_high - p_low), q_low + share * (q_high - q_low)
    lower.option, lower.p_low, lower.q_low = option, p_low, q_low
    upper.option, upper.p_high, upper.q_high = option, p_high, q_high
    lower.p_high, upper.p_low = (p_cut, p_cut) if cuts_p else (p_high, p_low)
    lower.q_high, upper.q_low = (q_high, q_low) if cuts_p else (q_cut, q_cut)
