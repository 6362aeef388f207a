"""From prices to a pairing: take each subcarrier's best option, then try the near misses.

An option's regret is how far its profit falls short of its subcarrier's best. An allocation is
worth about the dual value less its regrets, so only options of small regret can improve one.
"""

import numpy as np

from .compiled import kernel
from .powers import solve_powers
from .prices import best_option, dual_value
from .steps import is_live

POLISH_ROUNDS, POLISH_TOLERANCE = 40, 1e-7
TRIAL_ROUNDS, TRIAL_TOLERANCE = 8, 1e-5


@kernel
def round_pairing(options: np.ndarray, first: np.ndarray) -> np.ndarray:
    chosen = options[: len(first) - 1].copy()
    for i in range(len(chosen)):
        chosen[i] = options[best_option(options, first[i], first[i + 1])]
    return chosen


@kernel
def improve_pairing(
    chosen: np.ndarray,
    options: np.ndarray,
    first: np.ndarray,
    price: np.ndarray,
    max_trials: int,
    target_gap: float,
) -> np.ndarray:
    """Change one or two subcarriers at a time, solve the powers again, and keep what gains."""
    dual, regret = dual_value(options, first, price), _regrets(options, first)
    chosen, guess = chosen.copy(), price.copy()
    value = solve_powers(chosen, guess, POLISH_ROUNDS, POLISH_TOLERANCE, 0.0)
    trials, improved = 0, True
    while improved and trials < max_trials and value < dual * (1 - target_gap):
        improved = False
        for one, other in _moves(chosen, options, regret, dual - value, max_trials - trials):
            if max(regret[one], regret[other]) > dual - value:
                continue
            trial, trial_guess = chosen.copy(), guess.copy()
            _place(trial, options, one)
            _place(trial, options, other)
            trial_value = solve_powers(trial, trial_guess, TRIAL_ROUNDS, TRIAL_TOLERANCE, value)
            trials += 1
            if trial_value > value * (1 + TRIAL_TOLERANCE):
                chosen, guess, value, improved = trial, trial_guess, trial_value, True
                if one != other or value >= dual * (1 - target_gap):
                    break
            elif improved and one != other:
                break
    polished = chosen.copy()
    polished_value = solve_powers(polished, guess, POLISH_ROUNDS, POLISH_TOLERANCE, 0.0)
    return polished if polished_value > value else chosen


@kernel
def _regrets(options: np.ndarray, first: np.ndarray) -> np.ndarray:
    regret = np.empty(len(options))
    for i in range(len(first) - 1):
        best = options[best_option(options, first[i], first[i + 1])].profit
        for index in range(first[i], first[i + 1]):
            regret[index] = max(0.0, best - options[index].profit)
    return regret


@kernel
def _moves(
    chosen: np.ndarray, options: np.ndarray, regret: np.ndarray, gap: float, count: int
) -> list[tuple[int, int]]:
    """The `count` likeliest moves. Each is two options, or one option twice."""
    singles = []
    for index, o in enumerate(options):
        now = chosen[o.i]
        is_new = (o.m, o.r, o.whispers) != (now.m, now.r, now.whispers) or not is_live(now)
        if regret[index] < gap and is_new and o.w + o.mu > 0:
            singles.append((regret[index] + (0.0 if is_live(o) else gap), index, index))
    singles.sort()
    singles = singles[:count]

    ranked = singles.copy()
    for position, (cost, one, _) in enumerate(singles[:200]):
        for other_cost, other, _ in singles[:position]:
            a, b = options[one], options[other]
            # The second change must make up for the first: take the user it frees, or free one.
            linked = a.r == chosen[b.i].r or b.r == chosen[a.i].r
            if a.i != b.i and linked and regret[one] + regret[other] < gap:
                ranked.append((0.3 * gap + cost + other_cost, one, other))
    ranked.sort()
    return [(one, other) for _, one, other in ranked[:count]]


@kernel
def _place(chosen: np.ndarray, options: np.ndarray, index: int) -> None:
    i = options[index].i
    chosen[i] = options[index]
    o = chosen[i]
    if o.whispers and (o.q if o.w < o.mu else o.p) > 0:
        return
    if o.w > 0 and o.p == 0:
        o.p = 1 / len(chosen)
    if o.mu > 0 and o.q == 0:
        o.q = 1.0
