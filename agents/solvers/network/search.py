"""Searches for the users and powers that maximise a network's summed utility.

The method is iterated local search. Each subcarrier in turn is perturbed at random, coordinate
ascent leads it to a local optimum, and the result is kept if it gains. After each round over the
subcarriers, SCA on all the powers restores the budgets. The corners of the utility are smoothed
less in each round (a continuation method).
"""

import numpy as np

from ..compiled import kernel
from .assignment import reassign, subcarrier_utility
from .links import assign, total_utility
from .powers import improve_powers

PERTURBATIONS = 3  # of each subcarrier in a round
MAX_PASSES = 6  # of coordinate ascent, after a perturbation
HOPELESS = 0.8  # of the best value; a trial that is under it after any pass is given up
FIRST_DISCOUNT = 0.5  # power is cheap in early rounds, so that users try more subcarriers
FIRST_SMOOTHING, LAST_SMOOTHING = 0.7, 0.02  # of the corners, as in USER
POLISH_SMOOTHINGS = (LAST_SMOOTHING, LAST_SMOOTHING / 4)
LEAST_START_SHARE = 1e-3  # as in `reassign`
LEAST_INTRUDER_SHARE = 0.03  # of the power that a user would choose at high SNR


@kernel
def search(
    gain: np.ndarray,
    users: np.ndarray,
    first: np.ndarray,
    links: np.ndarray,
    rounds: int,
    exploration: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """The best links found from `links`, (N, 2 C), which it overwrites.

    Link s is for the users from first[s] to first[s + 1]. With an `exploration` of 1 the first
    round has the whole discount and smoothing, and with 0 the search stays near its start.
    """
    _smooth(users, LAST_SMOOTHING)
    best_value = improve_powers(gain, users, links, 3, 1e-5)
    best = links.copy()
    for round_number in range(rounds):
        earliness = exploration * max(0.0, 1 - round_number / (rounds - 2))
        _smooth(users, LAST_SMOOTHING * (FIRST_SMOOTHING / LAST_SMOOTHING) ** earliness)
        discount = FIRST_DISCOUNT**earliness
        perturbations = PERTURBATIONS if 0 < round_number < rounds - 1 else 0
        bids = np.zeros(gain.shape[1])
        for row in links:
            for link in row:
                bids[link.transmitter] += link.bid
        for i in range(len(links)):
            _book(users, links[i], bids, -1.0)
            _improve_subcarrier(
                gain[i], users, first, links[i], discount * bids, perturbations, rng
            )
            _book(users, links[i], bids, 1.0)
        improve_powers(gain, users, links, 3, 1e-5)
        _smooth(users, LAST_SMOOTHING)
        value = total_utility(gain, users, links)
        if value > best_value:
            best, best_value = links.copy(), value
    for smoothing in POLISH_SMOOTHINGS:
        _smooth(users, smoothing)
        improve_powers(gain, users, best, 100, 1e-6)
    return best


@kernel
def _smooth(users: np.ndarray, smoothing: float) -> None:
    for user in users:
        user.smoothing = smoothing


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
    perturbations: int,
    rng: np.random.Generator,
) -> None:
    order, value = np.arange(len(links)), -np.inf
    for attempt in range(1 + perturbations):
        trial = links.copy()
        for s in range(len(order)):  # shuffled by hand, which compiles seconds sooner
            other = int(rng.random() * (s + 1))
            order[s], order[other] = order[other], order[s]
        if attempt:
            _perturb(users, first, trial, bids, order, rng)
        trial_value = subcarrier_utility(gain, users, trial, bids)
        for _ in range(1 if attempt == 0 < perturbations else MAX_PASSES):
            changed = False
            for place in range(len(order)):
                s = order[place]
                share = LEAST_START_SHARE ** rng.random()
                changed |= reassign(gain, users, trial, bids, s, first[s], first[s + 1], share)
            trial_value = subcarrier_utility(gain, users, trial, bids)
            if not changed or trial_value < HOPELESS * value:
                break
        if trial_value > value:
            value = trial_value
            for s in range(len(links)):
                links[s] = trial[s]


@kernel
def _perturb(
    users: np.ndarray,
    first: np.ndarray,
    links: np.ndarray,
    bids: np.ndarray,
    order: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Change the links that come last in `order`, so that the others adapt before they do."""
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
    else:  # give one link to a random user, who intrudes on the others
        s = order[-1]
        u = first[s] + int(rng.random() * (first[s + 1] - first[s]))
        user = users[u]
        if user.slope[0] > 0:
            share = user.slope[0] / (user.slope[0] + bids[user.transmitter] + user.power_price)
            assign(links[s], users, u, share * LEAST_INTRUDER_SHARE ** rng.random())
