from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from fdmc_agents import solve, upper_bound
from fdmc_gym import Slot, throughput
from helpers import GAINS, SOLVERS, WORKED_SLOT, cell_slot, exhaustive_search, random_slot


def score(slot, solver, **options):
    return throughput(slot, solve(slot, solver, **options))


def water_filling(gain, budget_w):
    level = brentq(
        lambda level: np.maximum(level - 1 / gain, 0).sum() - budget_w, 0, 1e9, xtol=1e-14
    )
    return np.log2(np.maximum(level * gain, 1)).mean()


@pytest.mark.parametrize("solver", ["sca", "optimal"])
def test_the_worked_slot_is_solved_exactly(solver):
    allocation = solve(WORKED_SLOT, solver)
    assert throughput(WORKED_SLOT, allocation) == pytest.approx(11.788506, abs=1e-6)
    assert allocation.uplink_user.tolist() == [0, 1]
    assert allocation.downlink_power_w == pytest.approx([1, 0])


@pytest.mark.parametrize("bs_power_dbm", [-20, 0, 31])
def test_the_downlink_alone_is_water_filling(bs_power_dbm):
    slot = cell_slot(0, bs_power_dbm=bs_power_dbm)
    expected = water_filling(slot.downlink_gain.max(axis=1), slot.bs_power_w)
    silent_uplink = replace(slot, uplink_power_w=np.zeros(10))
    assert score(slot, "downlink-only") == pytest.approx(expected, rel=1e-6)
    assert score(silent_uplink, "sca") == pytest.approx(expected, rel=1e-6)
    assert expected <= upper_bound(silent_uplink) <= expected * 1.0002


@pytest.mark.parametrize("solver", ["sca", "decoupled"])
def test_without_interference_both_directions_are_water_filling(solver):
    slot = cell_slot(1, n_uplink=1)
    slot = replace(slot, cross_gain=0 * slot.cross_gain, self_interference_gain=np.zeros(64))
    expected = water_filling(slot.downlink_gain.max(axis=1), slot.bs_power_w)
    expected += water_filling(slot.uplink_gain[:, 0], slot.uplink_power_w[0])
    assert score(slot, solver) == pytest.approx(expected, rel=1e-5)


def test_sca_matches_exhaustive_search_on_tiny_slots():
    slots = [random_slot(np.random.default_rng(seed), 2, 2, 2) for seed in range(100)]
    ratios = np.array([score(slot, "sca") / exhaustive_search(slot) for slot in slots])
    assert ratios.min() > 0.98 and ratios.mean() > 0.999


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"bs_power_dbm": -40, "uplink_power_dbm": -40},
        {"downlink_weight": "random", "uplink_weight": [0, 1] * 5},
        {"uplink_power_dbm": list(range(-20, 30, 5))},
        {"n_subcarriers": 6, "n_uplink": 20},
        {"bs_power_dbm": 46, "si_isolation_db": 70},
    ],
)
def test_sca_stays_near_the_bound_away_from_the_default_cell(keywords):
    slots = [cell_slot(seed, **keywords) for seed in range(10)]
    assert np.mean([score(slot, "sca") / upper_bound(slot) for slot in slots]) > 0.998


@pytest.mark.parametrize("heavier", ["uplink", "downlink"])
def test_sca_finds_the_maximum_where_the_lighter_link_has_very_low_power(heavier):
    loud, quiet = ([[228.0]], [1.0]), ([[1.4e6]], [0.27])
    if heavier == "uplink":
        slot = Slot(quiet[0], loud[0], [[[0.9]]], [2e4], quiet[1], loud[1], 1, [1])
    else:
        slot = Slot(loud[0], quiet[0], [[[2e4]]], [0.9], loud[1], quiet[1], 1, [1])
    allocation = solve(slot, "sca")
    assert 0 < min(allocation.downlink_power_w[0], allocation.uplink_power_w[0]) < 1e-4
    assert throughput(slot, allocation) > 0.999 * upper_bound(slot)


def test_greedy_takes_each_subcarriers_best_pair_at_equal_powers():
    slot = cell_slot(2, "FDMC-Small-v0", downlink_weight="random")
    allocation, p, q = solve(slot, "greedy"), slot.bs_power_w / 8, slot.uplink_power_w[0] * 3 / 8
    for i in range(8):
        h, g, f, s = (getattr(slot, name)[i] for name in GAINS)
        worth = {
            (m, r): w * np.log2(1 + h[m] * p / (1 + f[r, m] * q))
            + np.log2(1 + g[r] * q / (1 + s * p))
            for m, w in enumerate(slot.downlink_weight)
            for r in range(3)
        }
        assert (allocation.downlink_user[i], allocation.uplink_user[i]) == max(worth, key=worth.get)
    held = np.bincount(allocation.uplink_user)[allocation.uplink_user]
    assert allocation.uplink_power_w * held == pytest.approx(slot.uplink_power_w[0])


ODD_SLOTS = {
    "no gain": {name: 0 * getattr(WORKED_SLOT, name) for name in GAINS},
    "no weight": {"downlink_weight": [0, 0], "uplink_weight": [0, 0]},
    "no budget": {"bs_power_w": 0, "uplink_power_w": [0, 0]},
    "no downlink": {"bs_power_w": 0},
    "huge": {name: 1e12 * getattr(WORKED_SLOT, name) for name in GAINS},
    "faint": {name: 1e-12 * getattr(WORKED_SLOT, name) for name in GAINS},
    "denormal": {name: 1e-320 * getattr(WORKED_SLOT, name) for name in GAINS},
    "largest": {name: np.full_like(getattr(WORKED_SLOT, name), 1e30) for name in GAINS}
    | {"bs_power_w": 1e15},
    "one of each": vars(Slot([[5.0]], [[7.0]], [[[1.0]]], [2.0], [1], [1], 1, [1])),
}


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:sca-paper")
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", ODD_SLOTS)
def test_odd_slots_are_solved_without_nan(name, solver):
    slot = replace(WORKED_SLOT, **ODD_SLOTS[name])
    assert 0 <= score(slot, solver) <= upper_bound(slot) < np.inf


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((WORKED_SLOT, "gredy"), {}, "Did you mean 'greedy'.*decoupled"),
        ((WORKED_SLOT, "half-duplex"), {}, "make_policy"),
        ((WORKED_SLOT, "sca"), {"eta": 1}, "no options"),
        ((WORKED_SLOT, "sca-paper"), {"iteration": 1}, "Did you mean 'iterations'"),
        ((np.ones(3), "sca"), {}, "must be a Slot"),
    ],
)
def test_a_mistaken_call_says_what_to_do(arguments, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(*arguments, **options)
