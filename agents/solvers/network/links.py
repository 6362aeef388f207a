"""A network as the compiled search sees it.

Every subcarrier has 2 C links: link 2 c is the downlink of cell c, and link 2 c + 1 its uplink.
Each is assigned to a user. Transmitters and receivers are numbered across the network, and each
transmitter has a budget. Powers are shares of those budgets, so gains are multiplied by them.
A link's own gain is also divided by the gap. Rates are in nats of one subcarrier.
"""

from typing import Any

import numpy as np

from fdmc_gym.objectives.tabulated import N_STEPS

from ..compiled import formula, kernel
from ..logarithm import log1p
from ..rate import effective_sinr, loss_slope

SOFT_CORNER = 0.02  # the end of a step is rounded over this share of its rate, on either side
USER = np.dtype(
    [(name, np.int64) for name in ("transmitter", "receiver", "n_steps")]
    + [(name, np.float64) for name in ("distortion", "bend", "rate", "utility")]
    + [("power_price", np.float64)]  # of its transmitter's whole budget
    + [(name, np.float64, N_STEPS + 1) for name in ("slope", "end")]  # of its utility's steps
)
LINK = np.dtype(
    [(name, np.int64) for name in ("user", "transmitter", "receiver")]
    + [(name, np.float64) for name in ("power", "signal", "noise", "rate")]  # noise: 1 + the rest
    + [("bid", np.float64)]  # its power times its budget's price
    + [(name, np.float64) for name in ("utility", "slope")]  # scratch, of its user
)


@formula
def utility(user: Any, rate: float) -> float:
    if user.bend > 0:
        return user.slope[0] * (log1p(user.bend * rate) / user.bend)
    total = 0.0
    for s in range(user.n_steps):
        end, covered = user.end[s], rate
        over, width = rate - end * (1 - SOFT_CORNER), 2 * SOFT_CORNER * end
        if over > 0:
            covered = end if over >= width else rate - over * over / (2 * width)
        total += (user.slope[s] - user.slope[s + 1]) * covered
    return total


@formula
def slope(user: Any, rate: float) -> float:
    if user.bend > 0:
        return user.slope[0] / (1 + user.bend * rate)
    total = 0.0
    for s in range(user.n_steps):
        over, width = rate - user.end[s] * (1 - SOFT_CORNER), 2 * SOFT_CORNER * user.end[s]
        if over < width:
            total += (user.slope[s] - user.slope[s + 1]) * (1 - over / width if over > 0 else 1.0)
    return total


@formula
def nats(user: Any, signal: float, noise: float) -> float:
    return log1p(effective_sinr(signal, noise, user.distortion))


@formula
def own_slope(user: Any, signal: float, noise: float) -> float:
    """The nats that a link gains for one more unit of signal. Only their ratio counts."""
    return loss_slope(signal, noise, user.distortion) * noise / signal


@formula
def span(user: Any, signal: float, noise: float) -> float:
    """`own_slope` over how fast it falls. With no ceiling, that is the signal plus the noise."""
    heard, bent = noise + user.distortion * signal, user.distortion
    return 1 / ((1 + bent) / (heard + signal) + bent / heard)


@formula
def assign(link: Any, users: np.ndarray, user: int, power: float) -> None:
    link.user, link.power = user, power
    link.transmitter, link.receiver = users[user].transmitter, users[user].receiver


@formula
def listen(gain: np.ndarray, users: np.ndarray, links: np.ndarray) -> None:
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
        listen(gain[i], users, links[i])
        for link in links[i]:
            users[link.user].rate += link.rate
            total -= users[link.user].power_price * link.power
    for user in users:
        user.utility = utility(user, user.rate)
        total += user.utility
    return total
