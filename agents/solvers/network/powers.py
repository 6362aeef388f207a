"""Optimises all the powers of a network, with each link's user held.

The method is successive convex approximation (SCA) by interference pricing. The harm that a
transmitter does to the other links is replaced by its tangent, and what is left is water-filling.
"""

import numpy as np

from ..compiled import kernel
from ..rate import loss_slope, water_fill
from .links import marginal_value, own_slope, slope, slope_over_curvature, total_utility

MAX_PRICE_STEPS = 40
MAX_HALVINGS = 8


@kernel
def improve_powers(
    gain: np.ndarray, users: np.ndarray, links: np.ndarray, max_rounds: int, tolerance: float
) -> float:
    """Make the powers feasible, improve them, and return the objective.

    In a round, every transmitter water-fills at once. That gives a direction of ascent, and the
    step along it is halved until it gains (backtracking).
    """
    flat = links.reshape(-1)
    spent = np.zeros(gain.shape[1])
    for link in flat:
        spent[link.transmitter] += link.power
    for link in flat:
        link.power /= max(1.0, spent[link.transmitter])

    value, step = total_utility(gain, users, links), 1.0
    start, target = np.empty(len(flat)), np.empty(len(flat))
    for _ in range(max_rounds):
        _water_fill(gain, users, links, target)
        for index, link in enumerate(flat):
            start[index] = link.power
        previous = value
        for halvings in range(MAX_HALVINGS + 1):
            share = step if halvings < MAX_HALVINGS else 0.0
            for index, link in enumerate(flat):
                link.power = (1 - share) * start[index] + share * target[index]
            value = total_utility(gain, users, links)
            if value >= previous:
                break
            step /= 2
        if value - previous <= tolerance * step * marginal_value(users):
            break
        step = min(1.0, 1.5 * step)
    return value


@kernel
def _water_fill(gain: np.ndarray, users: np.ndarray, links: np.ndarray, power: np.ndarray) -> None:
    """Write each link's power, by water-filling at prices that fit the budgets.

    A link's `floor` is its noise over its gain. Its `harm_price` is the slope of the other links'
    loss, plus the objective's price of power. `price` is each budget's Lagrange multiplier.
    """
    flat, n_links = links.reshape(-1), links.shape[1]
    harm_price, floor, price = np.zeros(len(flat)), np.empty(len(flat)), np.zeros(gain.shape[1])
    for index, link in enumerate(flat):
        i, own = divmod(index, n_links)
        user = users[link.user]
        link.slope = slope(user, user.rate)
        harm_price[index] += user.power_price
        floor[index] = link.noise / gain[i, link.transmitter, link.receiver]
        loss = link.slope * loss_slope(link.signal, link.noise, user.distortion)
        if loss > 0:
            for s in range(n_links):
                if s != own:
                    harm_price[i * n_links + s] += (
                        loss * gain[i, links[i, s].transmitter, link.receiver]
                    )

    # Spending is convex in the price, so Newton's method rises to it from one that is too low.
    for index, link in enumerate(flat):
        if floor[index] < np.inf:
            whole_budget = link.slope * own_slope(users[link.user], 1.0, floor[index])
            price[link.transmitter] = max(price[link.transmitter], whole_budget - harm_price[index])
    spent, fall_per_price = np.empty(len(price)), np.empty(len(price))
    for _ in range(MAX_PRICE_STEPS):
        spent[:], fall_per_price[:] = 0.0, 0.0
        for index, link in enumerate(flat):
            cost, power[index] = price[link.transmitter] + harm_price[index], 0.0
            if cost > 0 and link.slope > cost * floor[index]:
                user = users[link.user]
                power[index] = water_fill(link.slope, 1 / floor[index], cost, user.distortion)
                spent[link.transmitter] += power[index]
                fall = slope_over_curvature(user, power[index], floor[index]) / cost
                fall_per_price[link.transmitter] += fall
        if spent.max() < 1 + 1e-6:
            break
        for b in range(len(price)):
            if spent[b] > 1:
                price[b] += (spent[b] - 1) / fall_per_price[b]
    for index, link in enumerate(flat):
        power[index] /= max(1.0, spent[link.transmitter])
        link.bid = price[link.transmitter] * power[index]
