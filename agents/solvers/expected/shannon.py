"""The expected utility of a user's rate on Shannon's link, by quadrature.

Only the rate's mean and variance are known, so it is taken to have a Weibull law. That is never
negative, and it has the tails of one Rayleigh link: it is exponential at a low SNR, and tends to
the logarithm of an exponential at a high one.
"""

from math import sqrt

import numpy as np
from scipy import special

from fdmc_gym.objectives.concave import MAX_RATE, ConcaveUtility

from ..compiled import formula
from .model import OFF, SlotModel, Totals
from .moments import with_link

# Each node is the mean rate between two of these quantiles. A concave utility needs the low ones.
QUANTILES = np.array([0, 0.002, 0.012, 0.04, 0.1, 0.19, 0.32, 0.5, 0.7, 0.9, 1])
NODE_WEIGHTS = np.diff(QUANTILES)
VARIATION_STEP, N_VARIATIONS = 0.025, 120  # a variation is a standard deviation over its mean
END, VALUE, SLOPE = 0, 1, 2  # what `utility_pieces` gives of each piece
PIECES_OF_LOGARITHM = 64
MOST_SMOOTHED_PIECES = 64


def _weibull_nodes() -> np.ndarray:
    """The nodes over the mean: (variations, nodes). A Weibull variable is a power of an exponential
    one, so its partial means are incomplete gamma functions."""
    powers = np.linspace(0, 3, 3000)
    variations = np.sqrt(special.binom(2 * powers, powers) - 1)
    power = np.interp(VARIATION_STEP * np.arange(N_VARIATIONS), variations, powers)
    exponential = special.gammaincinv(1, QUANTILES)
    return np.diff(special.gammainc(1 + power[:, None], exponential)) / NODE_WEIGHTS


NODES = _weibull_nodes()


def utility_pieces(utility: ConcaveUtility) -> np.ndarray:
    """Each user's utility as linear pieces: (U, pieces, 3). They give the rate at which the piece
    ends, the utility there, and its slope. The last piece is level.

    The utility is 0 on that last piece. Counted from a rate of zero, one that plunges there would
    lose all its digits at the rates that occur.
    """
    slope, width = _with_logarithms_in_pieces(utility)
    pieces = np.zeros((len(slope), slope.shape[1] + 1, 3))
    pieces[:, :-1, END], pieces[:, -1, END] = width.cumsum(axis=1), np.finfo(float).max
    pieces[:, :-1, SLOPE] = slope
    rise_to_the_top = (slope * width)[:, ::-1].cumsum(axis=1)[:, ::-1]  # from each piece's start
    pieces[:, :-2, VALUE] = -rise_to_the_top[:, 1:]
    return pieces


def _with_logarithms_in_pieces(utility: ConcaveUtility) -> tuple[np.ndarray, np.ndarray]:
    """Slopes and finite widths, (U, pieces). A logarithm rises by as much on each of its pieces."""
    slope, width = utility.slope, np.minimum(utility.width, MAX_RATE)
    if (is_curved := utility.curvature > 0).any():
        padding = ((0, 0), (0, max(PIECES_OF_LOGARITHM - slope.shape[1], 0)))
        slope, width = np.pad(slope, padding), np.pad(width, padding)
        curvature, n_pieces = utility.curvature[is_curved, None], slope.shape[1]
        rise = np.log1p(curvature * MAX_RATE) / n_pieces
        width[is_curved] = np.diff(np.expm1(rise * np.arange(n_pieces + 1))) / curvature
        slope[is_curved] = slope[is_curved, :1] * rise / curvature / width[is_curved]
    return slope, width


def smoothed(utility: ConcaveUtility, variation: np.ndarray) -> ConcaveUtility:
    """The expected utility as a function of the mean rate, if each user's rate has that variation
    (U,). Its corners are rounded, so that a search for known gains leaves a margin."""
    if utility.is_linear or utility.curvature.any() or not variation.any():
        return utility  # the slope of a logarithm hardly depends on the variation
    row = np.minimum(np.ceil(variation / VARIATION_STEP).astype(int), N_VARIATIONS - 1)
    nodes, n_users = NODES[row][:, None], len(row)

    # A node reaches a corner of the utility at a mean rate of the corner's rate over the node.
    # There the slope drops by the node's share of that corner's drop.
    corner_rate = np.minimum(utility.width, MAX_RATE).cumsum(axis=1)[..., None]
    slope = utility.slope * (utility.width[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    corner_drop = -np.diff(slope, append=0.0)[..., None]
    rate = np.where(corner_rate < MAX_RATE - 1e-6, corner_rate / nodes, MAX_RATE)
    rate = np.minimum(rate, MAX_RATE).reshape(n_users, -1)
    drop = (corner_drop * nodes * NODE_WEIGHTS).reshape(n_users, -1)
    order = rate.argsort(axis=1)
    width = np.diff(np.take_along_axis(rate, order, axis=1), prepend=0.0)
    slope = np.take_along_axis(drop, order, axis=1)[:, ::-1].cumsum(axis=1)[:, ::-1]
    return ConcaveUtility.stepped(*_merged(slope, width))


def _merged(slope: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Joins runs of neighbouring pieces, so that at most MOST_SMOOTHED_PIECES are left."""
    starts = np.arange(0, slope.shape[1], -(-slope.shape[1] // MOST_SMOOTHED_PIECES))
    rise, run = np.add.reduceat([slope * width, width], starts, axis=2)
    slope = np.divide(rise, run, out=slope[:, starts], where=run > 0)
    return np.minimum.accumulate(slope, axis=1).clip(0), run


@formula
def expected_utility(
    model: SlotModel, totals: Totals, user: int, log_sinr: float, spread: float
) -> float:
    """The user's, with one more link whose log SINR has this mean and spread. No link is added if
    the mean is OFF."""
    information, variance = with_link(model, totals, user, 0, log_sinr, spread)
    rate, x = 0.0, 0.0
    if information > 0 and (totals.size[user] > 0 or log_sinr != OFF):
        rate = information / len(model.log_gain)
        x = min(sqrt(variance) / information * (1 / VARIATION_STEP), N_VARIATIONS - 2)
    row, pieces = np.uint32(x), model.utility
    next_row, across = np.uint32(row + 1), x - row

    # Bisection finds a piece at or under the lowest node's, and the other nodes walk on from it.
    piece, last, lowest = 0, pieces.shape[1] - 1, rate * NODES[next_row, 0]
    while piece < last:
        middle = (piece + last) // 2
        if pieces[user, middle, END] <= lowest:
            piece = middle + 1
        else:
            last = middle
    total = 0.0
    for node in range(len(NODE_WEIGHTS)):
        at = rate * ((1 - across) * NODES[row, node] + across * NODES[next_row, node])
        while pieces[user, piece, END] < at:
            piece += 1
        lacking = pieces[user, piece, SLOPE] * (pieces[user, piece, END] - at)
        total += NODE_WEIGHTS[node] * (pieces[user, piece, VALUE] - lacking)
    return total
