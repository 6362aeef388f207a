"""The coded link's solver, against sampled channels and brute force."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdmc_agents import solve
from fdmc_agents.solvers.expected import solve as coded
from fdmc_agents.solvers.expected.model import GainLaw
from fdmc_agents.solvers.expected.solve import maximise_expected_reward
from fdmc_gym import Allocation
from fdmc_gym.link.coded import EFFICIENCY
from fdmc_gym.link.olla import active_links, chance_of_success
from fdmc_gym.objectives.concave import ConcaveUtility, PowerCost
from fdmc_gym.problem import check_feasible
from fdmc_gym.sizes import pack
from helpers import GAINS, make

RAYLEIGH_MEAN, RAYLEIGH_SPREAD = -np.euler_gamma, np.pi / np.sqrt(6)  # of the power's logarithm


def cell(seed, n, k, j):
    env = make("FDMC-Modem-v0", n_subcarriers=n, n_downlink=k, n_uplink=j)
    env.reset(seed=seed)
    log_gain = np.log(pack(*(getattr(env.slot, name) for name in GAINS)), dtype=np.float64)
    return env.scenario, env.slot, GainLaw(log_gain, 0 * log_gain, np.eye(n)[0])


def goodputs(slot, allocation):
    """Each user's mean rate at each MCS, on the link's own model."""
    chance = chance_of_success(slot, allocation, 0.0, 78)
    count = np.bincount(active_links(slot, allocation).user, minlength=len(chance))
    return chance * np.outer(count / slot.n_subcarriers, EFFICIENCY)


def best_sum(scenario, law, start):
    utility = ConcaveUtility.logarithmic(np.ones(scenario.sizes.n_users))
    return maximise_expected_reward(scenario, law, utility, PowerCost(), start)


@pytest.mark.parametrize("seed", range(3))
def test_the_expected_reward_and_the_mcss_are_those_of_sampled_fading(seed):
    (scenario, slot, exact), rng = cell(seed, 16, 3, 3), np.random.default_rng(seed)
    law = GainLaw(exact.log_gain + RAYLEIGH_MEAN, exact.spread + RAYLEIGH_SPREAD, exact.correlation)
    sent = best_sum(scenario, law, solve(slot))

    def faded():
        gains = {name: getattr(slot, name) for name in GAINS}
        return replace(slot, **{n: g * rng.exponential(size=g.shape) for n, g in gains.items()})

    mean = np.mean([goodputs(faded(), sent.allocation) for _ in range(600)], axis=0)
    earned = mean[np.arange(6), sent.allocation.mcs].sum()
    assert sent.reward == pytest.approx(earned, rel=0.03)
    assert earned > 0.985 * mean.max(axis=1).sum()


def test_it_is_near_brute_force_on_known_gains():
    shares, splits = [], (0, 0.03, 0.5, 0.97, 1)
    for seed in range(3):
        scenario, slot, law = cell(seed, 2, 1, 1)
        levels = [(a * s, a * (1 - s)) for s in splits for a in (1, 0.1, 0.01)]
        best = max(
            goodputs(slot, Allocation([0, 0], [0, 0], p, q)).max(axis=1).sum()
            for p, q in itertools.product(*np.multiply.outer(scenario.budgets_w, levels))
        )
        found = best_sum(scenario, law, solve(slot)).allocation
        shares.append(goodputs(slot, found)[[0, 1], found.mcs].sum() / best)
    assert min(shares) > 0.97


def test_correlated_fading_spreads_blocks_over_the_band():
    scenario, slot, _ = cell(0, 16, 2, 1)
    log_gain = np.tile([8.0, 8.0, -30, 0, 0, 0], (16, 1))
    law = GainLaw(log_gain, np.ones_like(log_gain), 0.7 ** np.arange(16))
    halves = Allocation(np.arange(16) // 8, [0] * 16, [slot.bs_power_w / 16] * 16, [0] * 16)
    utility = ConcaveUtility.logarithmic(np.ones(3), curvature=0.3)
    user = maximise_expected_reward(scenario, law, utility, PowerCost(), halves)[0].downlink_user
    assert np.count_nonzero(np.diff(user)) >= 3


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 2, 7, 130]),
    st.sampled_from([PowerCost(), PowerCost(0.5), PowerCost(3.0, 1.0)]),
)
def test_it_is_feasible_and_never_worse_than_its_start(seed, n, cost):
    (scenario, slot, exact), rng = cell(seed, n, 2, 3), np.random.default_rng(seed)
    law = exact._replace(spread=rng.uniform(0, rng.choice([0, 1, 5]), exact.spread.shape))
    slope = -np.sort(-rng.random((5, 2)))
    utility = ConcaveUtility(slope, rng.random((5, 2)), rng.choice([0, 3.0], 5))
    arguments = scenario, law, utility, cost, solve(slot, "random", seed=seed)
    sent = maximise_expected_reward(*arguments)
    check_feasible(sent.allocation, n, 2, slot.bs_power_w, slot.uplink_power_w, is_coded=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(coded, "STRIDES", ())
        assert sent.reward >= maximise_expected_reward(*arguments).reward - 1e-12
