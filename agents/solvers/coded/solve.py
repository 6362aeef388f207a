"""The subcarriers, powers and MCSs with the most expected utility in one slot."""

from typing import NamedTuple

import numpy as np

from fdmc_gym.link.coded import EFFICIENCY
from fdmc_gym.objectives.concave import MAX_RATE, ConcaveUtility, PowerCost
from fdmc_gym.problem import Allocation
from fdmc_gym.scenario import Scenario
from fdmc_gym.sizes import pack

from .blocks import N_MODULATIONS, Blocks, Links, Model, add_up, leads
from .budgets import Budgets
from .moments import GOLDEN_RATIO, information_table, interference_table
from .search import sweep

STRIDES = (0.0, 0.6, 0.3)  # of the sweeps
LEAST = 1e-300  # in place of zero, under a logarithm


class GainLaw(NamedTuple):
    """What is known of a slot's gains in 1/W, which are packed: (N, L)."""

    log_gain: np.ndarray  # the mean of each one's logarithm
    spread: np.ndarray  # its standard deviation
    correlation: np.ndarray  # of a link's errors, by the distance between subcarriers, (N,)
    # Users' own, (U, N, 1 + rank). Between subcarriers i and j, the correlation is then times
    # f[i, 0] f[j, 0], and less f[i, 1:] @ f[j, 1:].
    factors: np.ndarray | None = None


class Expectation(NamedTuple):
    allocation: Allocation
    reward: float  # on the utility's scale, and over that of sending nothing
    lead: np.ndarray  # as `leads` gives both
    sensitivity: np.ndarray


def maximise_expected_reward(
    scenario: Scenario, law: GainLaw, utility: ConcaveUtility, cost: PowerCost, start: Allocation
) -> Expectation:
    """An allocation with MCSs that, on the model of blocks.py, is no worse than `start`."""
    n, k, j = scenario.sizes
    model, budgets_w = model_of(scenario, law, utility), scenario.budgets_w
    links, blocks = links_of(scenario, start), Blocks.empty(k + j)
    budgets = Budgets.empty(n, j)
    order = np.argsort(np.arange(n) * GOLDEN_RATIO % 1)  # so that neighbours are far apart in it

    def powers_w() -> np.ndarray:
        return np.exp(links.level) * budgets_w[np.maximum(links.user - k + 1, 0)]

    def reward() -> float:
        return float(cost.net(blocks.value.sum(), powers_w().sum()))

    add_up(model, links, blocks)
    for stride in STRIDES:  # for a ratio, each is a round of Dinkelbach's method
        budgets.price[:] = cost.per_w * budgets_w * (1 if cost.static is None else reward())
        sweep(model, links, blocks, budgets, order, stride)
    (m, r), (p, q) = links.user, powers_w()
    allocation = Allocation(m, r - k, p, q, blocks.mcs)
    return Expectation(allocation, reward(), *leads(model, links, blocks))


def model_of(scenario: Scenario, law: GainLaw, utility: ConcaveUtility) -> Model:
    n, k, j = scenario.sizes
    bs_w, uplink_w = scenario.budgets_w[0], scenario.budgets_w[1:]
    budget_w = pack(np.full(k, bs_w), uplink_w, np.outer(uplink_w, np.ones(k)), np.array(bs_w))
    return Model(
        law.log_gain + np.log(np.maximum(budget_w, LEAST, dtype=np.float64)),
        law.spread.astype(np.float64),
        law.correlation,
        np.ones((k + j, n, 1)) if law.factors is None else law.factors,
        _utility_at(utility, np.outer(np.arange(n + 1) / n, EFFICIENCY)),
        information_table(scenario.curve),
        interference_table(),
        k,
        scenario.symbols_per_slot,
    )


def links_of(scenario: Scenario, allocation: Allocation) -> Links:
    budgets_w = np.maximum(scenario.budgets_w, LEAST)
    share = [
        allocation.downlink_power_w / budgets_w[0],
        allocation.uplink_power_w / budgets_w[1 + allocation.uplink_user],
    ]
    user = np.array([allocation.downlink_user, scenario.n_downlink + allocation.uplink_user])
    with np.errstate(divide="ignore"):
        return Links(user, np.log(share), np.zeros((*user.shape, N_MODULATIONS, 2)))


def _utility_at(utility: ConcaveUtility, rate: np.ndarray) -> np.ndarray:
    """Each user's, (U, *rate.shape)."""
    worth = np.empty((len(utility.curvature), *rate.shape))
    for own, slope, width, curvature in zip(worth, *utility, strict=True):
        if curvature > 0:
            own[:] = np.log(1 + curvature * rate) * (slope[0] / curvature)
        else:
            width = np.append(0, np.minimum(width, MAX_RATE))
            own[:] = np.interp(rate, width.cumsum(), (np.append(0, slope) * width).cumsum())
    return worth
