"""Who should sit on one subcarrier, with the other subcarriers held.

Here a user's `rate` is what it gets elsewhere. A transmitter that spends the share x of its budget
leaves 1 - x to its other links, which at high SNR costs them -log(1 - x) times their bids. Unlike a
fixed price, that is right for a user with one link as for a base station with many.
"""

from math import expm1, log1p, sqrt

import numpy as np

from ..compiled import kernel
from .links import SOFT_CAP, listen, loss_slope, seat, slope, worth

TANGENT_STEPS = 3
ALMOST_ALL = 1 - 1e-12


@kernel
def subcarrier_worth(
    gain: np.ndarray, users: np.ndarray, links: np.ndarray, bids: np.ndarray
) -> float:
    """What the links add to the objective, less the cost of their power."""
    listen(gain, links)
    total = 0.0
    for link in links:
        if link.power > 0:
            user = users[link.user]
            total += worth(user, user.rate + link.rate) - worth(user, user.rate)
            total -= _power_cost(bids[link.transmitter], link.power)
    return total


@kernel
def reseat(
    gain: np.ndarray,
    users: np.ndarray,
    links: np.ndarray,
    bids: np.ndarray,
    s: int,
    first: int,
    stop: int,
    daring: float,
) -> bool:
    """Give seat s to the best of users `first` to `stop`, or to nobody, counting the exact harm
    to every other link. Returns whether it changed hands.

    A user's profit can peak at several powers. `daring`, from 0 to 1, says where a newcomer
    starts to climb: from a whisper to all that it can afford.
    """
    link = links[s]
    holder, held_power = link.user, link.power
    link.power = link.signal = 0.0
    for victim in links:
        if victim.signal > 0:
            if held_power > 0:
                leak = gain[link.transmitter, victim.receiver] * held_power
                victim.noise = max(1.0, victim.noise - leak)
            victim.slope = slope(users[victim.user], users[victim.user].rate + victim.rate)

    best_profit, best_user, best_power, best_noise, best_bid = 0.0, holder, 0.0, 1.0, 0.0
    noise, heard_at = 1.0, -1
    for turn in range(stop - first):
        u = first + (holder - first + turn) % (stop - first)  # the holder sets the bar
        user = users[u]
        if user.receiver != heard_at:
            noise, heard_at = 1.0, user.receiver
            for other in links:
                noise += gain[other.transmitter, heard_at] * other.power
        floor, bid = noise / gain[user.transmitter, heard_at], bids[user.transmitter]
        weight = slope(user, user.rate)
        top = _affordable(weight, floor, 0.0, bid)
        if not top > 0:
            continue
        if user.cap < np.inf:
            top = min(top, floor * expm1(user.cap * (1 + SOFT_CAP / 2) - user.rate))
        if not top > 0 or weight * log1p(top / floor) <= best_profit:
            continue

        power = held_power if u == holder and held_power > 0 else daring * top
        tax = 0.0
        for _ in range(TANGENT_STEPS):
            tax = 0.0
            for victim in links:
                if victim.signal > 0:
                    leak = gain[user.transmitter, victim.receiver]
                    loss = loss_slope(victim.signal, victim.noise + leak * power)
                    tax += victim.slope * leak * loss
            if user.bend > 0:
                weight = slope(user, user.rate + log1p(power / floor))
            power = min(top, _affordable(weight, floor, tax, bid))
            if power == 0:
                break
        if power == 0:
            continue

        profit = worth(user, user.rate + log1p(power / floor)) - worth(user, user.rate)
        profit -= _power_cost(bid, power)
        for victim in links:
            if profit <= best_profit:
                break
            if victim.signal > 0:
                leak, owner = gain[user.transmitter, victim.receiver] * power, users[victim.user]
                sinr = victim.signal / (victim.noise + leak)
                profit += worth(owner, owner.rate + log1p(sinr))
                profit -= worth(owner, owner.rate + log1p(victim.signal / victim.noise))
        if profit > best_profit:
            best_profit, best_user, best_power, best_noise = profit, u, power, noise
            is_sated = power == top and user.cap < np.inf  # so more power is worth nothing to it
            best_bid = power * (bid if is_sated else max(0.0, weight / (power + floor) - tax))

    seat(link, users, best_user, best_power)
    for victim in links:
        victim.noise += gain[link.transmitter, victim.receiver] * best_power
    link.noise, link.bid = best_noise, best_bid
    link.signal = gain[link.transmitter, link.receiver] * best_power
    link.rate = log1p(link.signal / link.noise)
    return best_user != holder or (best_power > 0) != (held_power > 0)


@kernel
def _power_cost(bids: float, power: float) -> float:
    return -bids * log1p(-min(power, ALMOST_ALL)) if bids > 0 else 0.0


@kernel
def _affordable(weight: float, floor: float, tax: float, bids: float) -> float:
    """The x in [0, 1] that maximises weight log(floor + x) - tax x + bids log(1 - x)."""
    c = weight - floor * (tax + bids)
    if not c > 0:
        return 0.0
    b = tax + bids + weight - tax * floor
    return min(1.0, 2 * c / (b + sqrt(max(0.0, b * b - 4 * tax * c))))
