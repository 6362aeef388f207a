"""From prices to one pair of users on each subcarrier, by rounding and then local search.

Rounding takes each subcarrier's best option. An option's regret (its reduced cost) is how far its
profit falls short of that best. An allocation is worth about the dual value less its regrets, so
only an option whose regret is under the duality gap can improve one.
"""

import numpy as np

from ..compiled import formula, kernel
from .options import OPTION, copy_of
from .powers import solve_powers
from .prices import best_option
from .steps import is_live

POLISH_ROUNDS, POLISH_TOLERANCE = 40, 1e-6
TRIAL_ROUNDS, TRIAL_TOLERANCE = 8, 1e-5
MAX_DOUBLED = 200  # single moves that are also tried in twos


@kernel
def round_pairing(options: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Each subcarrier's most profitable option. Together they may overspend a budget."""
    chosen = np.empty(len(first) - 1, OPTION)
    for i in range(len(chosen)):
        chosen[i] = options[best_option(options, first[i], first[i + 1])]
    return chosen


def improve_pairing(
    chosen: np.ndarray,
    options: np.ndarray,
    first: np.ndarray,
    price: np.ndarray,
    dual: float,
    max_trials: int,
    target_gap: float,
) -> tuple[np.ndarray, float]:
    """Change one or two subcarriers at a time, solve the powers again, and keep what gains.

    Returns the pairing, and its duality gap as a share of `dual`, the dual value.
    """
    chosen, guess = copy_of(chosen), price.copy()
    value = solve_powers(chosen, guess, POLISH_ROUNDS, POLISH_TOLERANCE, 0.0)
    goal, trials, start = dual * (1 - target_gap), 0, value
    while trials < max_trials and value < goal:
        moves, regret = list_moves(chosen, options, first, dual - value, max_trials - trials)
        improved = False
        for one, other in moves.tolist():
            if max(regret[one], regret[other]) > dual - value:
                continue
            trial, trial_guess = changed(chosen, options, one, other), guess.copy()
            trial_value = solve_powers(trial, trial_guess, TRIAL_ROUNDS, TRIAL_TOLERANCE, value)
            trials += 1
            if trial_value > value * (1 + TRIAL_TOLERANCE):
                chosen, guess, value, improved = trial, trial_guess, trial_value, True
                if one != other or value >= goal:
                    break
            elif improved and one != other:
                break
        if not improved:
            break
    if value > start:
        polished = copy_of(chosen)
        polished_value = solve_powers(polished, guess, POLISH_ROUNDS, POLISH_TOLERANCE, 0.0)
        if polished_value > value:
            chosen, value = polished, polished_value
    return chosen, 1 - value / dual


def list_moves(
    chosen: np.ndarray, options: np.ndarray, first: np.ndarray, gap: float, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The `count` likeliest moves, (count, 2), and every option's regret. A move is two options,
    or one option twice."""
    regret, cost = _regrets(chosen, options, first, gap)
    singles = np.flatnonzero(cost < np.inf)
    singles = singles[cost[singles].argsort(kind="stable")[:count]]
    moves, costs = _with_doubles(singles, cost, regret, chosen, options, gap)
    return moves.reshape(-1, 2)[costs.argsort(kind="stable")[:count]], regret


@kernel
def _regrets(
    chosen: np.ndarray, options: np.ndarray, first: np.ndarray, gap: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each option's regret, and its cost as a move: lowest first, and infinite if not worth it."""
    regret, cost = np.empty(len(options)), np.empty(len(options))
    for i in range(len(chosen)):
        best, now = options[best_option(options, first[i], first[i + 1])].profit, chosen[i]
        for index in range(first[i], first[i + 1]):
            o = options[index]
            regret[index], cost[index] = max(0.0, best - o.profit), np.inf
            is_same = (
                (o.m == now.m) & (o.r == now.r) & (o.low_power == now.low_power) & is_live(now)
            )
            if regret[index] < gap and not is_same and o.w + o.mu > 0:
                cost[index] = regret[index] + (0.0 if is_live(o) else gap)
    return regret, cost


@kernel
def _with_doubles(
    singles: np.ndarray,
    cost: np.ndarray,
    regret: np.ndarray,
    chosen: np.ndarray,
    options: np.ndarray,
    gap: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The single moves and the likely moves of two options, flattened, and the cost of each."""
    doubled = min(len(singles), MAX_DOUBLED)
    room = len(singles) + doubled * doubled // 2
    moves, costs, count = np.empty(2 * room, np.int64), np.empty(room), 0
    for position in range(len(singles)):
        one = singles[position]
        moves[2 * count], moves[2 * count + 1], costs[count] = one, one, cost[one]
        count += 1
        for earlier in range(position if position < doubled else 0):
            other = singles[earlier]
            a, b = options[one], options[other]
            # The second change must make up for the first: take the user it frees, or free one.
            linked = a.r == chosen[b.i].r or b.r == chosen[a.i].r
            if a.i != b.i and linked and regret[one] + regret[other] < gap:
                moves[2 * count], moves[2 * count + 1] = one, other
                costs[count] = 0.3 * gap + cost[one] + cost[other]
                count += 1
    return moves, costs[:count]


@kernel
def changed(chosen: np.ndarray, options: np.ndarray, one: int, other: int) -> np.ndarray:
    """A copy of the pairing after a move."""
    trial = np.empty(len(chosen), OPTION)
    for i in range(len(chosen)):
        trial[i] = chosen[i]
    for index in (one, other):
        _place(trial, options, index)
    return trial


@formula
def _place(chosen: np.ndarray, options: np.ndarray, index: int) -> None:
    """Put the option on its subcarrier. A link that is off gets a first power, to give it a chance,
    unless it is the one that is meant to have very low power."""
    i = options[index].i
    chosen[i] = options[index]
    o = chosen[i]
    if o.low_power and (o.q if o.w < o.mu else o.p) > 0:
        return
    if o.w > 0 and o.p == 0:
        o.p = 1 / len(chosen)
    if o.mu > 0 and o.q == 0:
        o.q = 1.0
