import itertools

import numpy as np
import pyscipopt
import pytest
from hypothesis import given, settings

from fdmc_agents import certify, solve, upper_bound
from fdmc_agents.solvers.bounds.slot import bound_at_prices
from fdmc_agents.solvers.slot.sca import solve_dual
from fdmc_gym import Allocation, throughput
from helpers import SOLVERS, cell_slot, exhaustive_search, random_slot, wild_slots


def scip_optimum(slot):
    """A global solver on the powers of every pairing."""
    n, best = slot.n_subcarriers, 0.0
    pairs = list(itertools.product(range(slot.n_downlink), range(slot.n_uplink)))
    for pairing in itertools.product(pairs, repeat=n):
        model = pyscipopt.Model()
        model.hideOutput()
        model.setParam("limits/gap", 1e-5)
        p, q = ([model.addVar(lb=0, ub=1) for _ in range(n)] for _ in range(2))
        model.addCons(sum(p) <= 1)
        for user in {r for _, r in pairing}:
            model.addCons(sum(q[i] for i, (_, r) in enumerate(pairing) if r == user) <= 1)
        values = [model.addVar(lb=0, ub=100) for _ in range(n)]
        for i, (m, r) in enumerate(pairing):
            p_w, q_w, log = (
                slot.bs_power_w * p[i],
                float(slot.uplink_power_w[r]) * q[i],
                pyscipopt.log,
            )
            cross, leak = (
                1 + q_w * slot.cross_gain[i, r, m],
                1 + p_w * slot.self_interference_gain[i],
            )
            downlink = log(cross + p_w * slot.downlink_gain[i, m]) - log(cross)
            uplink = log(leak + q_w * slot.uplink_gain[i, r]) - log(leak)
            model.addCons(
                values[i] <= downlink * slot.downlink_weight[m] + uplink * slot.uplink_weight[r]
            )
        model.setObjective(sum(values), "maximize")
        model.setObjlimit(best)
        model.optimize()
        if model.getNSols():
            best = max(best, model.getObjVal())
    return best / n / np.log(2)


@pytest.mark.parametrize("seed", range(6))
def test_scips_global_optimum_lies_between_optimal_and_the_bound(seed):
    slot = random_slot(np.random.default_rng(seed), 2, 2, 2, decades=(0, 3))
    certificate, optimum = certify(slot), scip_optimum(slot)
    assert optimum <= certificate.bound + 1e-5
    assert certificate.throughput == pytest.approx(optimum, rel=1e-4)


def test_exhaustive_search_never_beats_the_bound_or_optimal():
    for seed in range(200):
        slot = random_slot(np.random.default_rng(seed), 2, 2, 3, decades=(-1, 5), zeros=0.1)
        certificate, searched = certify(slot), exhaustive_search(slot)
        assert searched <= certificate.bound
        assert certificate.throughput >= searched * 0.999


@settings(max_examples=300)
@given(wild_slots())
def test_no_policy_beats_the_bound(slot):
    bound = upper_bound(slot)
    scores = {name: throughput(slot, solve(slot, name)) for name in SOLVERS if name != "sca-paper"}
    assert max(scores.values()) <= bound < np.inf
    assert scores["optimal"] >= scores["sca"] >= 0.98 * max(scores.values())


@settings(max_examples=100)
@given(wild_slots())
def test_the_bound_holds_at_any_prices_with_no_help_from_sca(slot):
    achieved, dual = certify(slot).throughput, solve_dual(slot)
    dual.price[:] *= np.random.default_rng(0).uniform(0.7, 1.4, len(dual.price))
    dual.options["p"] = dual.options["q"] = 0
    assert bound_at_prices(slot, dual) >= achieved


def test_stopping_early_only_loosens_the_bound():
    slot = cell_slot(0)
    bounds = [bound_at_prices(slot, solve_dual(slot), splits) for splits in (0, 10, 100, 4000)]
    assert bounds == sorted(bounds, reverse=True)
    assert bounds[0] > 1.01 * bounds[-1]


def test_the_bound_covers_the_overspending_that_throughput_allows():
    slot = random_slot(np.random.default_rng(0), 1, 1, 1, decades=(-9, -8))
    most = Allocation([0], [0], [slot.bs_power_w * 1.00000099], slot.uplink_power_w * 1.00000099)
    assert throughput(slot, most) <= upper_bound(slot)


def test_the_certificate_gives_optimals_gap():
    slot = cell_slot(3)
    certificate = certify(slot)
    assert certificate.bound == upper_bound(slot)
    assert certificate.throughput == throughput(slot, solve(slot, "optimal"))
    assert 0 < certificate.gap < 1e-3
