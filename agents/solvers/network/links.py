"""A network as the compiled search sees it.

Every subcarrier has 2 C links: link 2 c is the downlink of cell c, and link 2 c + 1 its uplink.
Each is assigned to a user. Transmitters and receivers are numbered across the network, and each
transmitter has a budget. Powers are shares of those budgets, so gains are multiplied by them.
Rates are in nats of one subcarrier.
"""

from typing import Any

import numpy as np

from ..compiled import formula, kernel
from ..logarithm import log1p

SOFT_CAP = 0.02  # the corner at a user's cap is rounded over this share of it, on either side
USER = np.dtype(
    [(name, np.int64) for name in ("transmitter", "receiver")]
    + [(name, np.float64) for name in ("weight", "bend", "cap", "rate")]
)
LINK = np.dtype(
    [(name, np.int64) for name in ("user", "transmitter", "receiver")]
    + [(name, np.float64) for name in ("power", "signal", "noise", "rate")]  # noise: 1 + the rest
    + [("bid", np.float64)]  # its power times its budget's price
    + [(name, np.float64) for name in ("utility", "slope")]  # scratch, of its user
)


@formula
def utility(user: Any, rate: float) -> float:
    over = rate - user.cap * (1 - SOFT_CAP)
    if over > 0:
        width = 2 * SOFT_CAP * user.cap
        rate = user.cap if over >= width else rate - over * over / (2 * width)
    return user.weight * (log1p(user.bend * rate) / user.bend if user.bend > 0 else rate)


@formula
def slope(user: Any, rate: float) -> float:
    over = rate - user.cap * (1 - SOFT_CAP)
    share = 1.0 if over <= 0 else max(0.0, 1 - over / (2 * SOFT_CAP * user.cap))
    return share * user.weight / (1 + user.bend * rate)


@formula
def assign(link: Any, users: np.ndarray, user: int, power: float) -> None:
    link.user, link.power = user, power
    link.transmitter, link.receiver = users[user].transmitter, users[user].receiver


@formula
def listen(gain: np.ndarray, links: np.ndarray) -> None:
    """Set what the links of one subcarrier receive, and their rates."""
    for s in range(len(links)):
        link = links[s]
        link.noise = 1.0
        for other in range(len(links)):
            if other != s:
                link.noise += gain[links[other].transmitter, link.receiver] * links[other].power
        link.signal = gain[link.transmitter, link.receiver] * link.power
        link.rate = log1p(link.signal / link.noise) if link.signal > 0 else 0.0


@kernel
def total_utility(gain: np.ndarray, users: np.ndarray, links: np.ndarray) -> float:
    """The objective. Also brings every link's and user's rate up to date."""
    for user in users:
        user.rate = 0.0
    for i in range(len(links)):
        listen(gain[i], links[i])
        for link in links[i]:
            users[link.user].rate += link.rate
    total = 0.0
    for user in users:
        total += utility(user, user.rate)
    return total


@formula
def loss_slope(signal: float, noise: float) -> float:
    """The nats that a link loses for one more unit of interference."""
    return signal / (noise * (noise + signal))
