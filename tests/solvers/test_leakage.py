"""The search over the base station's total power, and the bound over all totals."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdmc_agents import certify, solve, upper_bound
from fdmc_agents.solvers.bounds import leakage as leakage_bound
from fdmc_agents.solvers.bounds.slot import net_bound
from fdmc_gym import throughput
from helpers import WORKED_SLOT, cell_slot, random_slot, rate_of, wild_slots

SHARES = np.unique(np.r_[np.linspace(0, 1, 21), np.geomspace(1e-6, 0.05, 16)])


def best_on_a_grid(slot, price_per_w=0.0):
    """The best throughput less the price of power, over all pairings and a grid of the four
    powers on two subcarriers. It states the leakage itself."""
    shares = np.array([pair for pair in itertools.product(SHARES, repeat=2) if sum(pair) <= 1])
    p = slot.bs_power_w * shares[..., None]  # (pairs of downlink powers, subcarrier, 1)
    leaked = 10 ** (slot.si_leakage_db / 10) * p.mean(axis=1)

    def best_pair(i, r):  # (pairs of downlink powers, uplink power)
        q, own = SHARES * slot.uplink_power_w[r], p[:, i]
        at_station = slot.self_interference_gain[i] * (own + leaked)
        uplink = slot.uplink_weight[r] * rate_of(
            slot, slot.uplink_gain[i, r] * q / (1 + at_station)
        )
        downlinks = [
            w * rate_of(slot, slot.downlink_gain[i, m] * own / (1 + slot.cross_gain[i, r, m] * q))
            for m, w in enumerate(slot.downlink_weight)
        ]
        return (uplink + np.max(downlinks, axis=0)) / 2 - price_per_w * (own + q)

    left_over = np.searchsorted(SHARES, 1 - SHARES + 1e-12, side="right") - 1
    best = 0.0
    for r0, r1 in itertools.product(range(slot.n_uplink), repeat=2):
        second = np.maximum.accumulate(best_pair(1, r1), axis=1)
        second = second[:, left_over] if r0 == r1 else second[:, -1:]
        best = max(best, (best_pair(0, r0) + second).max())
    return best


def tiny_slot(seed):
    rng = np.random.default_rng(seed)
    k, j = rng.integers(1, 3, 2)
    slot = random_slot(
        rng, 2, k, j, decades=(0, rng.choice([2, 4, 6])), zeros=rng.choice([0, 0.15])
    )
    gap_db, evm = [(0, 0), (0, 0), (3, 0.1)][seed % 3]
    return replace(slot, si_leakage_db=rng.uniform(-30, 0), sinr_gap_db=gap_db, evm=evm)


@pytest.mark.parametrize("price_per_w", [0.0, 0.5])
def test_the_bound_is_never_under_a_dense_grids_best(price_per_w):
    slots = [tiny_slot(seed) for seed in range(60)]
    best = np.array([best_on_a_grid(slot, price_per_w) for slot in slots])
    bound = np.array([net_bound(slot, price_per_w) for slot in slots])
    assert (bound >= best).all()
    assert best.sum() >= 0.99 * bound.sum()


@pytest.mark.parametrize("splits", [0, 1, 3])
def test_the_bound_holds_if_its_search_stops_early(splits, monkeypatch):
    monkeypatch.setattr(leakage_bound, "MAX_SPLITS", splits)
    for slot in map(tiny_slot, range(100, 130)):
        assert upper_bound(slot) >= best_on_a_grid(slot)


def test_sca_and_optimal_come_close_to_the_grid():
    slots = [tiny_slot(seed) for seed in range(200, 240)]
    best = sum(map(best_on_a_grid, slots))
    assert sum(throughput(slot, solve(slot, "sca")) for slot in slots) >= 0.995 * best
    assert sum(certify(slot).throughput for slot in slots) >= 0.999 * best


@settings(max_examples=60, deadline=None)
@given(wild_slots(), st.sampled_from([-300, -30, -10, 0]))
def test_on_any_slot_the_solvers_are_feasible_and_under_the_bound(slot, leakage_db):
    slot = replace(slot, si_leakage_db=leakage_db)
    certificate = certify(slot)
    assert throughput(slot, solve(slot, "sca")) <= certificate.throughput <= certificate.bound
    for name in ("decoupled", "greedy", "downlink-only"):
        assert throughput(slot, solve(slot, name)) <= certificate.bound


@pytest.mark.parametrize(
    "keywords",
    [
        *({"si_leakage_db": leakage_db} for leakage_db in (-30, -20, -10, 0)),
        {"si_leakage_db": -10, "si_isolation_db": 10, "outer_radius_m": 200, "evm": 0.05},
        {"si_leakage_db": -20, "si_isolation_db": 15, "downlink_weight": 0.3},
    ],
)
def test_sca_has_nearly_all_of_the_bound(keywords):
    slots = [cell_slot(seed, **keywords) for seed in range(6)]
    achieved = sum(throughput(slot, solve(slot, "sca")) for slot in slots)
    assert 0.998 <= achieved / sum(map(upper_bound, slots)) <= 1


def test_the_station_falls_silent_where_its_leakage_costs_more_than_it_earns():
    slot = replace(WORKED_SLOT, self_interference_gain=[1e6, 1e6], downlink_weight=[0.1, 0.1])
    uplink_alone = throughput(slot, solve(replace(slot, bs_power_w=0.0)))
    slot = replace(slot, si_leakage_db=-10)
    assert throughput(slot, solve(slot)) == pytest.approx(uplink_alone, rel=1e-3)
    assert upper_bound(slot) == pytest.approx(uplink_alone, rel=1e-3)


def test_decoupled_hears_the_leakage():
    slots = [cell_slot(seed, si_leakage_db=0, si_isolation_db=20) for seed in range(6)]
    aware, unaware = (
        sum(throughput(slot, solve(replace(slot, **changes), "decoupled")) for slot in slots)
        for changes in ({}, {"si_leakage_db": None})
    )
    assert aware > unaware


def test_the_papers_algorithm_refuses_leakage():
    with pytest.raises(ValueError, match="has no leakage"):
        solve(replace(WORKED_SLOT, si_leakage_db=-20), "sca-paper")


@pytest.mark.parametrize("leakage_db", [45, np.nan, "-20"])
def test_a_slot_refuses_what_is_no_leakage(leakage_db):
    with pytest.raises((ValueError, TypeError), match="si_leakage_db"):
        replace(WORKED_SLOT, si_leakage_db=leakage_db)
