"""What each subcarrier's choice adds to a slot's reward. Here `credit-pg` uses the model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdmc_gym.core import Core
from fdmc_gym.encoding import budget_owners

from .sampled_actions import score_samples

NUDGE = 1e-3  # for derivatives by finite differences

UtilityOfRates = Callable[[np.ndarray], np.ndarray]  # of each user's rate, (..., rows, U)


class Credit(NamedTuple):
    reward: np.ndarray  # the cell's own, (D, rows), for D draws in each cell
    of_pair: np.ndarray  # (D, rows, N)
    of_log_share: np.ndarray  # the gradient of all cells' rewards, (2, D, rows, N)
    user_rate: np.ndarray  # (D, rows, U)


def assign_credit(
    simulator: Core, user: np.ndarray, shares: np.ndarray, utility: UtilityOfRates
) -> Credit:
    """Score draws (2, D, rows, N) on the simulator's current slots, without stepping it.

    A subcarrier is credited with the reward that would be lost without its two links, less their
    harm to other cells and what the other subcarriers would gain from the power that this frees.
    """
    _, n_draws, rows, n = user.shape
    flat_user = user.reshape(2, -1, n)
    decision = simulator.actions.share_out(flat_user, shares.reshape(2, -1, n))
    power_w = decision.power_w.reshape(user.shape)
    samples = score_samples(simulator, user, power_w)
    rate, user_rate, index = samples.rate, samples.user_rate, samples.index

    user_utility = utility(user_rate)
    marginal = (utility(user_rate * (1 + NUDGE) + 1e-9) - user_utility) / (user_rate * NUDGE + 1e-9)

    without = np.repeat(user_rate.reshape(1, -1), n, axis=0)  # row i lacks subcarrier i
    without[np.arange(n), index] -= rate
    utility_without = utility(without.reshape(n, n_draws, rows, -1)).reshape(n, -1)
    earned = user_utility.take(index) - utility_without[np.arange(n), index]
    harm, harm_elasticity = samples.harm(marginal)

    elasticity = np.empty_like(rate)  # the reward's gradient in the log of each power
    for link in range(2):
        nudged_w = power_w.copy()
        nudged_w[link] *= 1 + NUDGE
        change = samples.rates_at(nudged_w) - rate
        elasticity[link] = (marginal.take(index) * change).sum(axis=0) / NUDGE
    elasticity -= harm_elasticity

    budgets_w = np.tile(simulator.scenario.budgets_w, n_draws * rows)
    owner = budget_owners(flat_user, 1 + simulator.sizes.n_uplink).reshape(user.shape)
    of_budget = np.bincount(owner.ravel(), elasticity.ravel(), len(budgets_w)).take(owner)
    part = power_w / np.maximum(budgets_w, 1e-300).take(owner)
    denied = (of_budget - elasticity) * -np.log1p(-np.minimum(part, 0.99))
    is_spent = (decision.spent_w.ravel() > budgets_w * (1 - 1e-9)).take(owner)
    return Credit(
        user_utility.sum(axis=-1),
        (earned - denied).sum(axis=0) - harm,
        elasticity - is_spent * part * of_budget,
        user_rate,
    )
