"""What each subcarrier's choice adds to a slot's reward. Here `credit-pg` uses the model."""

from typing import NamedTuple

import numpy as np

from fdmc_gym.encoding import budget_owners
from fdmc_gym.simulator import Simulator

NUDGE = 1e-3  # for derivatives by finite differences


class Credit(NamedTuple):
    reward: np.ndarray  # (D, B), for D draws on each of B slots
    of_pair: np.ndarray  # (D, B, N)
    of_log_share: np.ndarray  # the reward's gradient, (2, D, B, N)


def assign_credit(simulator: Simulator, user: np.ndarray, shares: np.ndarray) -> Credit:
    """Score draws (2, D, B, N) on the simulator's current slots, without stepping it.

    A subcarrier is credited with the reward that would be lost without its two links, less what
    the other subcarriers would gain from the power that this frees.
    """
    _, draws, batch, n = user.shape
    sizes, worth = simulator.sizes, simulator.demand.worth
    flat_user = user.reshape(2, -1, n)
    decision = simulator.actions.share_out(flat_user, shares.reshape(2, -1, n))
    power_w = decision.power_w.reshape(user.shape)
    rate = simulator.link_rates(user, power_w) / n

    column = user + np.array([0, sizes.n_downlink]).reshape(2, 1, 1, 1)
    index = column + sizes.n_users * np.arange(draws * batch).reshape(draws, batch, 1)
    user_rate = np.bincount(index.ravel(), rate.ravel(), draws * batch * sizes.n_users)
    user_rate = user_rate.reshape(draws, batch, -1)
    user_worth = worth(user_rate)
    marginal = (
        (worth(user_rate * (1 + NUDGE) + 1e-9) - user_worth) / (user_rate * NUDGE + 1e-9)
    ).take(index)

    without = np.repeat(user_rate.reshape(1, -1), n, axis=0)  # row i lacks subcarrier i
    without[np.arange(n), index] -= rate
    worth_without = worth(without.reshape(n, draws, batch, -1)).reshape(n, -1)[np.arange(n), index]
    earned = user_worth.take(index) - worth_without

    elasticity = np.empty_like(rate)  # the reward's gradient in the log of each power
    for link in range(2):
        nudged_w = power_w.copy()
        nudged_w[link] *= 1 + NUDGE
        change = simulator.link_rates(user, nudged_w) / n - rate
        elasticity[link] = (marginal * change).sum(axis=0) / NUDGE

    budgets_w = np.tile(simulator.scenario.budgets_w, draws * batch)
    owner = budget_owners(flat_user, 1 + sizes.n_uplink).reshape(user.shape)
    of_budget = np.bincount(owner.ravel(), elasticity.ravel(), len(budgets_w)).take(owner)
    part = power_w / np.maximum(budgets_w, 1e-300).take(owner)
    denied = (of_budget - elasticity) * -np.log1p(-np.minimum(part, 0.99))
    is_spent = (decision.spent_w.ravel() > budgets_w * (1 - 1e-9)).take(owner)
    return Credit(
        user_worth.sum(axis=-1),
        (earned - denied).sum(axis=0),
        elasticity - is_spent * part * of_budget,
    )
