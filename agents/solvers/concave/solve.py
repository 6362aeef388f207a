"""From a Slot and a utility to the search's units, and back."""

from typing import NamedTuple

import numpy as np

from fdmc_gym.link.shannon import BITS_PER_NAT
from fdmc_gym.objectives.concave import ConcaveUtility, LeastRate, SlotUtility
from fdmc_gym.problem import Allocation, Slot

from ..slot.options import MAX_PENALTY, Scaled, scale, to_allocation
from ..slot.sca import choose, dual_of
from .guess import best_gains, guess_weights
from .relaxation import FINE, ROUGH, Relaxation
from .search import best_options
from .utility import Utilities, rescale, tabulate

FAINTEST_GAIN = 1e-30  # a user with no gain above this counts as out of reach


class Problem(NamedTuple):
    """A slot in the search's units. The cell's weights are a first guess, and the largest is 1."""

    cell: Scaled
    utilities: Utilities | None  # None where those weights are exact: the utility is linear
    unit: float  # what the utility's slopes were divided by


def sca_myopic(
    slot: Slot, utility: SlotUtility, penalty_per_w: np.ndarray | None = None, effort: float = 1.0
) -> Allocation:
    """The allocation whose rates are worth most. The slot's own weights are ignored.

    The penalty on each watt sent, (N, 1 + J), is in nats of a subcarrier, on the scale of the
    utility's slopes. An `effort` under 1 shortens the search.
    """
    return allocation_and_weights(slot, utility, penalty_per_w, effort)[0]


def allocation_and_weights(
    slot: Slot, utility: SlotUtility, penalty_per_w: np.ndarray | None = None, effort: float = 1.0
) -> tuple[Allocation, np.ndarray]:
    """Also each user's weight at the optimum: what a little more rate for it costs the others."""
    cell, utilities, unit = _problem(slot, utility, penalty_per_w)
    if utilities is None:
        chosen, weight = choose(dual_of(cell)), np.concatenate([cell.w, cell.mu])
    else:
        chosen, weight = best_options(cell, utilities, effort)
    return to_allocation(slot, chosen), unit * weight


def precise_weights(
    slot: Slot, utility: SlotUtility, penalty_per_w: np.ndarray | None = None
) -> np.ndarray:
    """Those weights alone, more precisely. Which pairs have a second local maximum depends on the
    weights, so the options are listed again on the way."""
    cell, utilities, unit = _problem(slot, utility, penalty_per_w)
    weight = np.concatenate([cell.w, cell.mu])
    if utilities is not None:
        rough = Relaxation(cell, utilities)
        rough.solve(ROUGH)
        fine = Relaxation(_with_weights(cell, rough.weight), utilities, rough.point)
        fine.solve(FINE)
        weight = fine.weight * (weight > 0)
    if isinstance(utility, LeastRate):
        return weight
    steepest = utility.first_slope  # which is the weight of a user who gets nothing
    return np.where(weight > 0, np.minimum(unit * weight, steepest), steepest)


def _problem(slot: Slot, utility: SlotUtility, penalty_per_w: np.ndarray | None) -> Problem:
    if isinstance(utility, ConcaveUtility) and utility.is_linear:
        slope = utility.first_slope
        return Problem(scale(slot, penalty_per_w, slope), None, slope.max())

    n, n_users = slot.n_subcarriers, slot.n_downlink + slot.n_uplink
    cell = scale(slot, penalty_per_w, np.ones(n_users))
    gain, nats_per_rate = best_gains(cell), n / BITS_PER_NAT
    gain[gain < FAINTEST_GAIN] = 0.0
    most_rate = n * np.log1p(gain / n)
    if isinstance(utility, LeastRate):
        utilities = _least_rate(utility, gain > 0, nats_per_rate, most_rate)
    else:
        utilities = tabulate(utility, nats_per_rate, most_rate)

    weight, rate = guess_weights(cell, gain, utilities)
    if not (unit := weight.max()) > 0:  # no user both wants a rate and can have one
        return Problem(_with_weights(cell, weight), None, 0.0)
    weight /= unit
    rescale(utilities, 1 / unit)
    if utilities.level_scale:
        utilities = utilities._replace(level_scale=float(weight @ rate))
    penalty = np.minimum(cell.penalty / unit, MAX_PENALTY)
    return Problem(_with_weights(cell._replace(penalty=penalty), weight), utilities, unit)


def _least_rate(
    utility: LeastRate, is_in_reach: np.ndarray, nats_per_rate: float, most_rate: np.ndarray
) -> Utilities:
    """A user who is out of reach is left out, since any allocation would do as well as another.
    The level is counted from what the head starts alone give."""
    weight, head_start = utility.weight * is_in_reach, utility.head_start
    utilities = tabulate(ConcaveUtility.logarithmic(0 * weight), nats_per_rate, most_rate)
    if weight.any():
        first_level = LeastRate(weight, head_start).of(0 * weight)
        utilities.users["level_weight"] = weight
        utilities.users["head_start"] = (head_start - first_level * weight).clip(0) * nats_per_rate
    return utilities._replace(level_scale=1.0)


def _with_weights(cell: Scaled, weight: np.ndarray) -> Scaled:
    """A user who has a weight of zero in the cell keeps it."""
    k = len(cell.w)
    return cell._replace(w=weight[:k] * (cell.w > 0), mu=weight[k:] * (cell.mu > 0))
