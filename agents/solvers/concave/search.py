"""From the shared subcarriers to a pairing, by local search.

A pairing is worth the minimum of its own dual function. So any point gives a ceiling on it, and
most trials end after a step or two.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import kernel
from ..slot.newton import eliminate, substitute_forward
from .dual import Dual, descend, solve_at
from .links import profit_slopes, unknowns_of
from .utility import sum_of_utilities

BLUR = 0.01  # of the users' steps
SEARCH_EFFORT, FEWEST_TRIALS = 1024, 16  # trials times subcarriers, and trials
RIVALS = 80  # options besides the subcarriers' best that the search may take
LEAST_GAIN, SETTLED = 2e-3, 2e-5  # of the mean value of a subcarrier
FLOOR = 0.01  # of an unknown's value when subcarriers were shared


class Solved(NamedTuple):
    pairing: np.ndarray  # each subcarrier's index into the options
    point: np.ndarray
    chosen: np.ndarray  # those options, with feasible powers
    value: float
    ceiling: float  # the dual function at the point


def best_pairing(
    dual: Dual,
    first: np.ndarray,
    shared_point: np.ndarray,
    mean_value: float,
    ranked: np.ndarray,
    effort: float,
) -> np.ndarray:
    """One option per subcarrier, with feasible powers."""
    options, n = dual.options, len(dual.best)
    subcarrier, floor, least = options["i"], FLOOR * shared_point, LEAST_GAIN * mean_value
    pairing = first[:-1].copy()  # idle
    served, leaders = np.unique(subcarrier[ranked], return_index=True)
    pairing[served] = ranked[leaders]
    rivals = np.delete(ranked, leaders)[:RIVALS]
    candidates, settled = np.union1d(rivals, pairing[subcarrier[rivals]]), SETTLED * mean_value

    def solved(pairing: np.ndarray, start: np.ndarray, needed: float) -> Solved | None:
        point = start.copy()
        ceiling = descend(dual, pairing, point, floor, least, BLUR, settled, needed)
        if ceiling < needed:
            return None
        chosen = options.take(pairing)
        return Solved(pairing, point, chosen, net_value(dual, chosen), ceiling)

    best, tried = solved(pairing, shared_point, -np.inf), {pairing.tobytes()}
    assert best is not None
    trials = int(effort * max(FEWEST_TRIALS, SEARCH_EFFORT // n))
    while trials > 0:
        descend(dual, best.pairing, best.point, floor, least, BLUR, least, np.inf)  # its Hessian
        solve_at(dual, candidates, best.point, 3)
        moves, promise = _list_moves(dual, best.pairing, candidates, best.point, least)
        for move in moves[(-promise).argsort(kind="stable")[: 2 * trials]].tolist():
            pairing = best.pairing.copy()
            for position in divmod(move, len(candidates)):
                pairing[subcarrier[candidates[position]]] = candidates[position]
            if pairing.tobytes() in tried or trials == 0:
                continue
            tried.add(pairing.tobytes())
            trials -= 1
            trial = solved(pairing, best.point, best.ceiling + least)
            if trial and trial.value > best.value:
                best = trial
                break
        else:
            break
    return best.chosen


@kernel
def _list_moves(
    dual: Dual, chosen: np.ndarray, candidates: np.ndarray, point: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """The moves that may gain `least`, and what they gain in a quadratic model of the dual
    function. Move a C + b takes candidates a and b, of C. They may be the same."""
    options, count, size = dual.options, len(candidates), len(point)
    for b in range(size):
        dual.curvature[b, b] += 0.3 / point[b]  # an unknown that no link holds is not quite free
    eliminate(dual.curvature)

    gain, shift = np.empty(count), np.zeros(count * size).reshape(count, size)
    for a in range(count):
        new = options[candidates[a]]
        old = options[chosen[new.i]]
        gain[a] = new.profit - old.profit if chosen[new.i] != candidates[a] else -np.inf
        for o, sign in ((new, 1.0), (old, -1.0)):
            places, given = unknowns_of(o, dual.n_uplink, size), profit_slopes(o)
            for k in range(4):
                shift[a, places[k]] += sign * given[k]
        substitute_forward(dual.curvature, shift[a])
        for b in range(size):
            shift[a, b] /= np.sqrt(2 * dual.curvature[b, b])

    moves, promise, listed = np.empty(count * count, np.int64), np.empty(count * count), 0
    for a in range(count):
        for other in range(a + 1):
            both = other != a
            if both and options[candidates[a]].i == options[candidates[other]].i:
                continue
            total = gain[a] + gain[other] if both else gain[a]
            if total > least:
                for b in range(size):
                    total -= (shift[a, b] + both * shift[other, b]) ** 2
                moves[listed], promise[listed] = a * count + other, total
                listed += 1
    return moves[:listed], promise[:listed]


@kernel
def net_value(dual: Dual, chosen: np.ndarray) -> float:
    """Scale down each budget that is overspent, and return the utility less the penalty."""
    n_uplink, size = dual.n_uplink, len(dual.slope)
    spent, total, penalty = np.zeros(1 + n_uplink), np.zeros(size), 0.0
    for i in range(len(chosen)):
        spent[0] += chosen[i].p
        spent[1 + chosen[i].r] += chosen[i].q
    for i in range(len(chosen)):
        o = chosen[i]
        o.p, o.q = o.p / max(spent[0], 1.0), o.q / max(spent[1 + o.r], 1.0)
        penalty += o.penalty_p * o.p + o.penalty_q * o.q
        places, given = unknowns_of(o, n_uplink, size), profit_slopes(o)
        for k in range(4):
            total[places[k]] += given[k]
    return sum_of_utilities(dual.utility, total[1 + n_uplink :]) - penalty
