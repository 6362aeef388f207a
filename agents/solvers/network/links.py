"""A network's users and links as the compiled search holds them, and the objective's value.

Every subcarrier has 2 C links: link 2 c is the downlink of cell c, and link 2 c + 1 its uplink.
Each is assigned to a user. Transmitters and receivers are numbered across the network, and each
transmitter has a budget. Powers are shares of those budgets, so gains are multiplied by them.
A link's own gain is also divided by the SINR gap. Rates are in nats of one subcarrier.

A user's utility is a logarithm, or is piecewise linear. A local search stalls at the corners of
the latter, so each corner is replaced by a parabola (Huber smoothing).
"""

from typing import Any

import numpy as np

from fdmc_gym.objectives.tabulated import N_STEPS

from ..compiled import formula, kernel
from ..logarithm import log1p
from ..rate import effective_sinr, loss_slope

USER = np.dtype(
    [
        ("transmitter", np.int64),
        ("receiver", np.int64),
        ("distortion", np.float64),  # as in RateCurve
        ("power_price", np.float64),  # of its transmitter's whole budget
        ("rate", np.float64),  # summed over the subcarriers
        ("utility", np.float64),  # of that rate
        ("curvature", np.float64),  # as in ConcaveUtility
        ("smoothing", np.float64),  # how far a parabola reaches each way, over its corner's rate
        ("n_pieces", np.int64),
        ("slope", np.float64, N_STEPS + 1),  # of each linear piece, and then zeros
        ("end", np.float64, N_STEPS + 1),  # the rate at which each piece ends
    ]
)
LINK = np.dtype(
    [
        ("user", np.int64),
        ("transmitter", np.int64),
        ("receiver", np.int64),
        ("power", np.float64),
        ("signal", np.float64),  # over the thermal noise
        ("noise", np.float64),  # 1 plus all the interference
        ("rate", np.float64),
        ("bid", np.float64),  # its power times the Lagrange multiplier of its budget
        ("utility", np.float64),  # these two are its user's, while a subcarrier is searched
        ("slope", np.float64),
    ]
)


@formula
def utility(user: Any, rate: float) -> float:
    """A piecewise-linear one is a sum of terms min(rate, corner), each times the slope's fall."""
    if user.curvature > 0:
        return user.slope[0] * (log1p(user.curvature * rate) / user.curvature)
    total = 0.0
    for s in range(user.n_pieces):
        corner = user.end[s]
        into, width = rate - corner * (1 - user.smoothing), 2 * user.smoothing * corner
        if not into > 0:  # the rate has reached neither this parabola nor a later one
            return total + user.slope[s] * rate
        covered = corner if into >= width else rate - into * into / (2 * width)
        total += (user.slope[s] - user.slope[s + 1]) * covered
    return total


@formula
def slope(user: Any, rate: float) -> float:
    """The derivative of `utility`."""
    if user.curvature > 0:
        return user.slope[0] / (1 + user.curvature * rate)
    total = 0.0
    for s in range(user.n_pieces):
        corner = user.end[s]
        into, width = rate - corner * (1 - user.smoothing), 2 * user.smoothing * corner
        if not into > 0:
            return total + user.slope[s]
        if into < width:
            total += (user.slope[s] - user.slope[s + 1]) * (1 - into / width)
    return total


@formula
def nats(user: Any, signal: float, noise: float) -> float:
    return log1p(effective_sinr(signal, noise, user.distortion))


@formula
def own_slope(user: Any, signal: float, noise: float) -> float:
    """The nats that a link gains for one more unit of signal. Only their ratio counts."""
    return loss_slope(signal, noise, user.distortion) * noise / signal


@formula
def slope_over_curvature(user: Any, signal: float, noise: float) -> float:
    """Of the rate as a function of the signal. With no distortion, it is signal plus noise."""
    disturbance = noise + user.distortion * signal
    return 1 / ((1 + user.distortion) / (disturbance + signal) + user.distortion / disturbance)


@formula
def assign(link: Any, users: np.ndarray, user: int, power: float) -> None:
    link.user, link.power = user, power
    link.transmitter, link.receiver = users[user].transmitter, users[user].receiver


@formula
def update_rates(gain: np.ndarray, users: np.ndarray, links: np.ndarray) -> None:
    """Set what the links of one subcarrier receive, and their rates."""
    for s in range(len(links)):
        link = links[s]
        link.noise = 1.0
        for other in range(len(links)):
            if other != s:
                link.noise += gain[links[other].transmitter, link.receiver] * links[other].power
        link.signal = gain[link.transmitter, link.receiver] * link.power
        link.rate = nats(users[link.user], link.signal, link.noise) if link.signal > 0 else 0.0


@kernel
def total_utility(gain: np.ndarray, users: np.ndarray, links: np.ndarray) -> float:
    """The objective. Also brings every rate, and each user's utility, up to date."""
    for user in users:
        user.rate = 0.0
    total = 0.0
    for i in range(len(links)):
        update_rates(gain[i], users, links[i])
        for link in links[i]:
            users[link.user].rate += link.rate
            total -= users[link.user].power_price * link.power
    for user in users:
        user.utility = utility(user, user.rate)
        total += user.utility
    return total


@formula
def marginal_value(users: np.ndarray) -> float:
    """What the objective gains if all rates grow by a small share, over that share. Tolerances
    are on this scale, since the value of a steep utility is nearly all a constant."""
    total = 0.0
    for user in users:
        total += slope(user, user.rate) * user.rate
    return total
