"""From a window's utility and its plan to the utility of the present slot alone."""

import numpy as np

from fdmc_gym.objectives.concave import MAX_RATE, ConcaveUtility

LOG_PRICES = np.sinh(np.linspace(3, -3, 17)) / 10  # around the plan's price, and densest there
# Under max-min, the slopes before and after a user's target, in prices.
SHORT_OF_TARGET, PAST_TARGET = 10.0, 0.3


def residual_utility(
    final: ConcaveUtility, price: np.ndarray, later: np.ndarray, give: np.ndarray
) -> ConcaveUtility:
    """At each price, a user wants now what `final` wants in all, less what later slots supply.

    They supply `later` at the plan's `price`, and `give` more for each nat that it rises.
    """
    lowest = np.where(final.width > 0, final.slope, np.inf).min(axis=1, keepdims=True)
    slope = np.hstack([price[:, None] * np.exp(LOG_PRICES), final.slope])
    slope = -np.sort(-slope.clip(lowest, final.first_slope[:, None]), axis=1)
    wanted = ((final.slope[:, None, :] >= slope[:, :, None]) * final.width[:, None, :]).sum(axis=2)

    between = np.sqrt(slope * np.hstack([slope[:, 1:], slope[:, -1:]]))
    ratio = np.divide(between, price[:, None], out=np.ones_like(slope), where=price[:, None] > 0)
    supplied = np.maximum(later[:, None] + give[:, None] * np.log(np.maximum(ratio, 1e-9)), 0)
    ends = np.maximum(wanted - supplied, 0)
    ends[:, -1] = np.maximum(ends[:, -1], MAX_RATE)
    return ConcaveUtility.stepped(slope, np.diff(ends, prepend=0))


def steps_up_to(
    target: np.ndarray, price: np.ndarray, counts: np.ndarray, window: int
) -> ConcaveUtility:
    """Max-min as a sum over the users: each that `counts` has its planned total as a minimum."""
    slope = np.column_stack([counts * SHORT_OF_TARGET * price.max(), PAST_TARGET * price])
    width = np.column_stack([target.clip(0), np.full(len(target), MAX_RATE * window)])
    return ConcaveUtility.stepped(slope, width)
