"""Chooses the users and powers of one subcarrier, with the other subcarriers held.

The method is coordinate ascent: each link in turn takes the user and the power that add most to
the network's objective. Here a user's `rate` is what it gets on the other subcarriers, and a
link's `floor` is its noise over its gain, as in water-filling.

A transmitter that spends the share x of its budget leaves 1 - x to its other links. At high SNR
that costs them -log(1 - x) times their `bids`, the sum of their powers times the budget's Lagrange
multiplier. Unlike a fixed price, this is right for a user with one link as for a base station
with many.
"""

from math import expm1, sqrt
from typing import Any

import numpy as np

from ..compiled import formula, kernel
from ..logarithm import log1p
from ..rate import loss_slope, water_fill
from .links import assign, nats, own_slope, slope, slope_over_curvature, update_rates, utility

TANGENT_STEPS = 3
LEAST_LEFT = 1e-12  # of a budget


@kernel
def subcarrier_utility(
    gain: np.ndarray, users: np.ndarray, links: np.ndarray, bids: np.ndarray
) -> float:
    """What the links add to the objective, less the cost of their power. Call it before `reassign`,
    which starts from what it leaves in the links."""
    update_rates(gain, users, links)
    total = 0.0
    for s in range(len(links)):
        link = links[s]
        if link.power > 0:
            user = users[link.user]
            _update_utility(link, user)
            total += link.utility - utility(user, user.rate)
            total -= _power_cost(user, bids[link.transmitter], link.power)
    return total


@formula
def reassign(
    gain: np.ndarray,
    users: np.ndarray,
    links: np.ndarray,
    bids: np.ndarray,
    s: int,
    first: int,
    stop: int,
    start_share: float,
) -> bool:
    """Give link s to the best of users `first` to `stop`, or to nobody, counting the exact harm
    to every other link. Returns whether it changed hands.

    A user's profit can peak at several powers. A user who does not hold the link starts its SCA
    steps from `start_share` of the power that it would choose if it harmed nobody.
    """
    link = links[s]
    holder, held_power = link.user, link.power
    if held_power > 0:
        link.power = link.signal = 0.0
        _add_interference(gain, users, links, link.transmitter, -held_power)

    best_profit, best_user, best_power, best_noise, best_bid = 0.0, holder, 0.0, 1.0, 0.0
    noise, receiver = 1.0, -1
    for turn in range(holder, holder + stop - first):  # the holder first, to prune the rest
        u = turn if turn < stop else turn - (stop - first)
        user = users[u]
        if user.receiver != receiver:
            noise, receiver = 1.0, user.receiver
            for other in range(len(links)):
                noise += gain[links[other].transmitter, receiver] * links[other].power
        floor, bid = noise / gain[user.transmitter, receiver], bids[user.transmitter]
        harmless_power, _ = _best_power(user, slope(user, user.rate), floor, 0.0, bid)
        if not (harmless_power > 0 and _own_profit(user, harmless_power, floor, bid) > best_profit):
            continue

        is_held = u == holder and held_power > 0
        start = held_power if is_held else start_share * harmless_power
        power, harm_price, at_corner = _sca_power(gain, links, user, start, floor, bid)
        profit = _own_profit(user, power, floor, bid)
        # Harm is concave in the power, so it is at least the power times the harm_price.
        if power == 0 or (not is_held and profit - power * harm_price <= best_profit):
            continue
        profit -= _harm(gain, users, links, user.transmitter, power, profit - best_profit)
        if profit > best_profit:
            best_profit, best_user, best_power, best_noise = profit, u, power, noise
            if not at_corner:  # or its slope says nothing of what the budget is worth
                weight = slope(user, user.rate + nats(user, power, floor))
                bid = weight * own_slope(user, power, floor) - harm_price - user.power_price
            best_bid = power * max(bid, 0.0)

    assign(link, users, best_user, best_power)
    link.bid = best_bid
    if best_power > 0:
        _add_interference(gain, users, links, link.transmitter, best_power)
        link.noise, link.signal = best_noise, gain[link.transmitter, link.receiver] * best_power
        _update_utility(link, users[best_user])
    return best_user != holder or (best_power > 0) != (held_power > 0)


@formula
def _sca_power(
    gain: np.ndarray, links: np.ndarray, user: Any, power: float, floor: float, bid: float
) -> tuple[float, float, bool]:
    """SCA steps on one user's power. Returns it, the last slope of its harm, and whether it stopped
    at a corner of the user's utility."""
    harm_price, at_corner = 0.0, False
    for _ in range(TANGENT_STEPS):
        harm_price = 0.0
        for s in range(len(links)):
            victim = links[s]
            leak = gain[user.transmitter, victim.receiver]
            loss = loss_slope(victim.signal, victim.noise + leak * power, user.distortion)
            harm_price += victim.slope * leak * loss
        weight = slope(user, user.rate + (nats(user, power, floor) if user.curvature > 0 else 0.0))
        previous = power
        power, at_corner = _best_power(user, weight, floor, harm_price, bid)
        if power == 0 or abs(power - previous) < 0.05 * power:
            break
    return power, harm_price, at_corner


@formula
def _harm(
    gain: np.ndarray,
    users: np.ndarray,
    links: np.ndarray,
    transmitter: int,
    power: float,
    enough: float,
) -> float:
    """What the links would lose to that power. The sum stops once it reaches `enough`."""
    harm = 0.0
    for s in range(len(links)):
        victim = links[s]
        if victim.signal > 0 and harm < enough:
            noise = victim.noise + gain[transmitter, victim.receiver] * power
            user = users[victim.user]
            harm += victim.utility - utility(user, user.rate + nats(user, victim.signal, noise))
    return harm


@formula
def _add_interference(
    gain: np.ndarray, users: np.ndarray, links: np.ndarray, transmitter: int, power: float
) -> None:
    for s in range(len(links)):
        victim = links[s]
        if victim.signal > 0:
            victim.noise = max(1.0, victim.noise + gain[transmitter, victim.receiver] * power)
            _update_utility(victim, users[victim.user])


@formula
def _update_utility(link: Any, user: Any) -> None:
    rate = user.rate + nats(user, link.signal, link.noise)
    link.utility, link.slope = utility(user, rate), slope(user, rate)


@formula
def _own_profit(user: Any, power: float, floor: float, bids: float) -> float:
    """The utility that the user gains, less the cost of the power, before any harm is counted."""
    gained = utility(user, user.rate + nats(user, power, floor)) - utility(user, user.rate)
    return gained - _power_cost(user, bids, power)


@formula
def _power_cost(user: Any, bids: float, power: float) -> float:
    others_loss = bids * log1p(power / max(1 - power, LEAST_LEFT)) if bids > 0 else 0.0
    return others_loss + user.power_price * power


@formula
def _best_power(
    user: Any, weight: float, floor: float, harm_price: float, bids: float
) -> tuple[float, bool]:
    """Go along the pieces of a user's utility, with slopes of at most `weight`, while more power
    gains more than it costs. Returns the power, and whether it is at a corner."""
    power, price = 0.0, harm_price + user.power_price
    for s in range(user.n_pieces):
        room = user.end[s] * (1 + user.smoothing / 2) - user.rate
        if room > 0:
            wanted = _best_linear_power(user, min(weight, user.slope[s]), floor, price, bids)
            if wanted <= power:
                break
            if room == np.inf or nats(user, wanted, floor) <= room:
                return wanted, False
            sinr = expm1(room)
            power = floor * sinr / (1 - user.distortion * sinr)
    return power, True


@formula
def _best_linear_power(user: Any, weight: float, floor: float, price: float, bids: float) -> float:
    """The x in [0, 1] that maximises the weighted rate - price x + bids log(1 - x)."""
    if not weight > floor * (price + bids):
        return 0.0
    if user.distortion == 0:
        return _best_logarithmic_power(weight, floor, price, bids)
    x = water_fill(weight, 1 / floor, price + bids, user.distortion)
    for _ in range(2):  # Newton's method, on the logarithm with the curvature of the rate at x
        if x > 0:
            level = slope_over_curvature(user, x, floor)
            fitted_weight = weight * own_slope(user, x, floor) * level
            x = _best_logarithmic_power(fitted_weight, level - x, price, bids)
    return x


@formula
def _best_logarithmic_power(weight: float, floor: float, price: float, bids: float) -> float:
    """The same, for the rate log(floor + x): the lower root of price x^2 - b x + c."""
    b, c = price + bids + weight - price * floor, weight - floor * (price + bids)
    return min(1.0, 2 * c / (b + sqrt(max(0.0, b * b - 4 * price * c)))) if c > 0 else 0.0
