"""SCA on many options at once: each climbs to a local maximum of its profit.

Options are copied into a block with one array for each field, where a round of steps is a loop
that vector instructions can run.
"""

from typing import Any

import numpy as np

from .compiled import formula, kernel
from .steps import link_beside, log_tangent_step, rate, tangent_step, water_fill

LANES = 32
FIELDS = ("w", "h", "f", "mu", "g", "s", "cost_p", "cost_q", "p", "q", "profit", "quiet")
BLOCK = np.dtype([(name, np.float64, LANES) for name in FIELDS], align=True)
TOLERANCE = 1e-2  # relative, on the powers; the profit's error is about its square


@kernel
def climb(options: np.ndarray, which: np.ndarray, price: np.ndarray, max_rounds: int) -> None:
    """Move the powers of `options[which]` uphill in profit: utility less priced and taxed power."""
    blocks = np.zeros(1, BLOCK)
    b = blocks[0]
    for start in range(0, len(which), LANES):
        count = min(LANES, len(which) - start)
        for k in range(count):
            o = options[which[start + k]]
            o.cost_p, o.cost_q = price[0] + o.tax_p, price[1 + o.r] + o.tax_q
            b.w[k], b.h[k], b.f[k], b.cost_p[k], b.p[k] = o.w, o.h, o.f, o.cost_p, o.p
            b.mu[k], b.g[k], b.s[k], b.cost_q[k], b.q[k] = o.mu, o.g, o.s, o.cost_q, o.q
            b.quiet[k] = o.whispers
        _climb_block(b, max_rounds)
        for k in range(count):
            o = options[which[start + k]]
            o.p, o.q, o.profit = b.p[k], b.q[k], b.profit[k]


@formula
def _climb_block(b: Any, max_rounds: int) -> None:
    for k in range(LANES):
        p, q = water_fill(b.w[k], b.h[k], b.cost_p[k]), water_fill(b.mu[k], b.g[k], b.cost_q[k])
        is_warm, whispers = (b.p[k] > 0) & (b.q[k] > 0), b.quiet[k] > 0
        p, q = (
            (0.0 if whispers & (b.w[k] < b.mu[k]) else p),
            (0.0 if whispers & (b.w[k] > b.mu[k]) else q),
        )
        b.p[k], b.q[k] = (b.p[k] if is_warm else p), (b.q[k] if is_warm else q)
    for _ in range(max_rounds):
        moving = 0
        for k in range(LANES):
            link = link_beside(b.w[k], b.h[k], b.s[k], b.mu[k], b.g[k], b.f[k], b.q[k])
            p = log_tangent_step(link, tangent_step(link, b.p[k], b.cost_p[k]), b.cost_p[k])
            moving += abs(p - b.p[k]) > TOLERANCE * p
            b.p[k] = p
        for k in range(LANES):
            link = link_beside(b.mu[k], b.g[k], b.f[k], b.w[k], b.h[k], b.s[k], b.p[k])
            q = log_tangent_step(link, tangent_step(link, b.q[k], b.cost_q[k]), b.cost_q[k])
            moving += abs(q - b.q[k]) > TOLERANCE * q
            b.q[k] = q
        if moving == 0:
            break
    for k in range(LANES):
        p, q = b.p[k], b.q[k]
        utility = rate(b.w[k], b.h[k], p, b.f[k] * q) + rate(b.mu[k], b.g[k], q, b.s[k] * p)
        b.profit[k] = utility - b.cost_p[k] * p - b.cost_q[k] * q
