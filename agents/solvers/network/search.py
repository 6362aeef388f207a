"""Iterated local search: shake each subcarrier, let it settle, and keep what gains."""

import numpy as np

from ..compiled import kernel
from .assignment import reassign, subcarrier_utility
from .links import LINK, assign, total_utility
from .powers import improve_powers

SHAKES = 3  # of each subcarrier in a round
SETTLING_PASSES = 6
HOPELESS = 0.8  # of the best value, after any pass
FIRST_DISCOUNT = 0.5  # power is cheap in early rounds, so that users try more subcarriers
FAINTEST_START = 1e-3  # of the power that a newcomer can afford
FAINTEST_INTRUDER = 0.03  # likewise


@kernel
def search(
    gain: np.ndarray, users: np.ndarray, first: np.ndarray, rounds: int, rng: np.random.Generator
) -> np.ndarray:
    """The best links found, (N, 2 C). Link s is for the users from first[s] to first[s + 1]."""
    links = np.zeros((len(gain), len(first) - 1), dtype=LINK)
    for i in range(len(links)):
        for s in range(links.shape[1]):
            assign(links[i, s], users, first[s], 0.0)
    best, best_value = links.copy(), total_utility(gain, users, links)
    for round_number in range(rounds):
        bids = np.zeros(gain.shape[1])
        for row in links:
            for link in row:
                bids[link.transmitter] += link.bid
        shakes = SHAKES if 0 < round_number < rounds - 1 else 0
        discount = FIRST_DISCOUNT ** max(0.0, 1 - round_number / (rounds - 2))
        for i in range(len(links)):
            _book(users, links[i], bids, -1.0)
            _improve_subcarrier(gain[i], users, first, links[i], discount * bids, shakes, rng)
            _book(users, links[i], bids, 1.0)
        value = improve_powers(gain, users, links, 3, 1e-5)
        if value > best_value:
            best, best_value = links.copy(), value
    improve_powers(gain, users, best, 100, 1e-6)
    return best


@kernel
def _book(users: np.ndarray, links: np.ndarray, bids: np.ndarray, sign: float) -> None:
    """Add a subcarrier to the users' rates and the budgets' bids, or take it out."""
    for link in links:
        users[link.user].rate = max(0.0, users[link.user].rate + sign * link.rate)
        left = bids[link.transmitter] + sign * link.bid
        bids[link.transmitter] = left if left > 1e-9 * link.bid else 0.0  # else it is rounding


@kernel
def _improve_subcarrier(
    gain: np.ndarray,
    users: np.ndarray,
    first: np.ndarray,
    links: np.ndarray,
    bids: np.ndarray,
    shakes: int,
    rng: np.random.Generator,
) -> None:
    order, value = np.arange(len(links)), -np.inf
    for shake in range(1 + shakes):
        trial = links.copy()
        for s in range(len(order)):  # shuffled by hand, which compiles seconds sooner
            other = int(rng.random() * (s + 1))
            order[s], order[other] = order[other], order[s]
        if shake:
            _shake(users, first, trial, bids, order, rng)
        trial_value = subcarrier_utility(gain, users, trial, bids)
        for _ in range(1 if shake == 0 < shakes else SETTLING_PASSES):
            changed = False
            for place in range(len(order)):
                s = order[place]
                daring = FAINTEST_START ** rng.random()
                changed |= reassign(gain, users, trial, bids, s, first[s], first[s + 1], daring)
            trial_value = subcarrier_utility(gain, users, trial, bids)
            if not changed or trial_value < HOPELESS * value:
                break
        if trial_value > value:
            value = trial_value
            for s in range(len(links)):
                links[s] = trial[s]


@kernel
def _shake(
    users: np.ndarray,
    first: np.ndarray,
    links: np.ndarray,
    bids: np.ndarray,
    order: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Upset the links that come last in `order`, so that the others answer before they do."""
    kind = rng.random()
    if kind < 0.35:  # silence one direction: stations deafen each other, so cells turn together
        silent, front = int(2 * rng.random()), 0
        for place, s in enumerate(order):
            if s % 2 == silent:
                links[s].power = 0.0
            else:
                order[place], order[front] = order[front], s
                front += 1
    elif kind < 0.9:  # silence some links, or all
        for s in order[int(rng.random() * len(order)) if kind < 0.7 else 0 :]:
            links[s].power = 0.0
    else:  # let someone intrude
        s = order[-1]
        u = first[s] + int(rng.random() * (first[s + 1] - first[s]))
        user = users[u]
        if user.slope[0] > 0:
            share = user.slope[0] / (user.slope[0] + bids[user.transmitter] + user.power_price)
            assign(links[s], users, u, share * FAINTEST_INTRUDER ** rng.random())
