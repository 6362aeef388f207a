"""What each subcarrier's choice adds to a slot's reward. Here `credit-pg` uses the model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdmc_gym.encoding import budget_owners

from ..sampled_actions import RELATIVE_STEP, Samples

UtilityOfRates = Callable[[np.ndarray], np.ndarray]  # of each user's rate, (..., rows, U)


class Credit(NamedTuple):
    reward: np.ndarray  # the cell's own, (D, rows), for D draws in each cell
    magnitude: np.ndarray  # of what a draw gains and pays, never negative: (D, rows)
    of_pair: np.ndarray  # (D, rows, N)
    of_log_share: np.ndarray  # the gradient of all cells' rewards, (2, D, rows, N)


def assign_credit(samples: Samples, utility: UtilityOfRates) -> Credit:
    """Of draws on the simulator's current slots.

    A subcarrier is credited with the reward that would be lost without its two links, less their
    harm to other cells, the price of their power, and what the other subcarriers would gain from
    the power that this frees.
    """
    simulator, user, power_w = samples.simulator, samples.user, samples.power_w
    _, n_draws, rows, n = user.shape
    user_rate, index = samples.user_rate, samples.index

    user_utility = utility(user_rate)
    cost, cell_w = simulator.scenario.objective.power_cost, power_w.sum(axis=(0, 3))[..., None]
    cell_utility = user_utility.sum(axis=-1, keepdims=True)
    reward = cost.net(cell_utility, cell_w)
    # The reward's slopes in the cell's utility and in its power: (D, rows, 1).
    per_utility = cost.net(1.0, cell_w) - cost.net(0.0, cell_w)
    per_w = (reward - cost.net(cell_utility, cell_w * (1 + RELATIVE_STEP))) / (
        cell_w * RELATIVE_STEP + 1e-300
    )
    paid = per_w * power_w

    step = user_rate * RELATIVE_STEP + 1e-9
    marginal = per_utility * (utility(user_rate + step) - user_utility) / step
    without = np.repeat(user_rate.reshape(1, -1), n, axis=0)  # row i lacks subcarrier i
    without[np.arange(n), index] = np.maximum(user_rate.take(index) - samples.rate, 0)
    utility_without = utility(without.reshape(n, n_draws, rows, -1)).reshape(n, -1)
    earned = per_utility * (user_utility.take(index) - utility_without[np.arange(n), index]) - paid
    harm, harm_elasticity = samples.harm(marginal)
    elasticity = samples.elasticity(marginal) - harm_elasticity - paid

    budgets_w = np.tile(simulator.scenario.budgets_w, n_draws * rows)
    owner = budget_owners(user.reshape(2, -1, n), 1 + simulator.sizes.n_uplink).reshape(user.shape)
    of_budget = np.bincount(owner.ravel(), elasticity.ravel(), len(budgets_w)).take(owner)
    part = power_w / np.maximum(budgets_w, 1e-300).take(owner)
    denied = (of_budget - elasticity) * -np.log1p(-np.minimum(part, 0.99))
    is_spent = (samples.spent_w.ravel() > budgets_w * (1 - 1e-9)).take(owner)
    gain = cell_utility - utility(0 * user_rate[:1]).sum(axis=-1, keepdims=True)
    return Credit(
        reward[..., 0],
        (per_utility * gain + per_w * cell_w)[..., 0],
        (earned - denied).sum(axis=0) - harm,
        elasticity - is_spent * part * of_budget,
    )
