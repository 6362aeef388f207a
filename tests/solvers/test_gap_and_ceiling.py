from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from fdmc_agents import (
    certify,
    episode_bound,
    make_policy,
    run_paper_algorithm,
    solve,
    upper_bound,
)
from fdmc_agents.solvers import rate as compiled
from fdmc_agents.solvers.bounds.dual_function import bound_at_prices
from fdmc_agents.solvers.slot.sca import solve_dual
from fdmc_gym import Slot, throughput
from fdmc_gym.link.shannon import RateCurve
from helpers import (
    SOLVERS,
    cell_slot,
    exhaustive_search,
    make,
    needs_rl,
    random_slot,
    rate_of,
    wild_slots,
)

MODEM = {"sinr_gap_db": 2, "evm": 0.035}
LINKS = [(0, 0), (2, 0.035), (8, 0), (0, 1e-4), (0, 0.175), (30, 1)]
GRID = np.r_[0, np.geomspace(1e-14, 1, 281)]


def on_link(slot, link):
    return replace(slot, sinr_gap_db=link[0], evm=link[1])


@needs_rl
@pytest.mark.parametrize("link", LINKS)
def test_numpy_numba_and_pytorch_give_the_rate_of_the_manual(link):
    import torch

    sinr, curve = np.r_[0, np.geomspace(1e-12, 1e20, 65)], RateCurve.of(*link)
    expected = pytest.approx(rate_of(on_link(cell_slot(0), link), sinr), rel=1e-14, abs=0)
    assert curve.rate(sinr) == expected
    assert curve.rate(torch.tensor(sinr)).numpy() == expected
    nats = [compiled.rate(1.0, 3 * s / curve.gap, 1.0, 2.0, curve.distortion) for s in sinr]
    assert nats / np.log(2) == expected


@pytest.mark.parametrize("link", LINKS[1:])
def test_at_any_prices_no_point_of_a_dense_grid_beats_a_subcarriers_ceiling(link):
    """Sharper than a test of the whole bound, whose duality gap could hide a ceiling too low."""
    p, q = GRID[:, None], GRID
    for seed in range(100):
        rng = np.random.default_rng(seed)
        h, g, f, s = (10 ** rng.uniform(-1, rng.choice([4, 8, 13]), n) for n in (2, 1, 2, 1))
        w, mu = (rng.uniform(0.1, 1, 2), rng.uniform(0.1, 1)) if seed % 2 else (np.ones(2), 1.0)
        w, mu = w / max(*w, mu), mu / max(*w, mu)
        slot = Slot([h], [g], [[f]], s, w, [mu], 1.0, [1.0], *link)
        downlink = np.maximum(*(w[m] * rate_of(slot, h[m] * p / (1 + f[m] * q)) for m in (0, 1)))
        utility = downlink + mu * rate_of(slot, g * q / (1 + s * p))
        price = 10 ** rng.uniform(-4, 1, 2)
        on_grid = (utility + (price[0] * (1 - p) + price[1] * (1 - q)) / np.log(2)).max()
        for splits in (0, 7, 4000):
            dual = solve_dual(slot)
            dual.price[:], dual.options["p"], dual.options["q"] = price, 0, 0
            bound = bound_at_prices(slot, dual, splits)
            assert on_grid <= bound
        assert bound < on_grid * 1.005


@pytest.mark.parametrize("decades", [(-1, 4), (2, 7), (0, 12)])
def test_exhaustive_search_never_beats_the_bound_and_hardly_beats_sca(decades):
    ratios = []
    for seed in range(40):
        slot = replace(random_slot(np.random.default_rng(seed), 2, 2, 2, decades), **MODEM)
        searched, certificate = exhaustive_search(slot, decades=12), certify(slot)
        assert searched <= certificate.bound
        ratios.append([throughput(slot, solve(slot)) / searched, certificate.throughput / searched])
    assert np.min(ratios) > 0.98 and (np.mean(ratios, axis=0) > 0.999).all()


@settings(max_examples=150)
@given(wild_slots(), st.sampled_from(LINKS[1:]))
def test_no_policy_beats_the_bound(slot, link):
    slot = on_link(slot, link)
    scores = {name: throughput(slot, solve(slot, name)) for name in SOLVERS if name != "sca-paper"}
    assert max(scores.values()) <= upper_bound(slot) < np.inf
    assert scores["optimal"] >= scores["sca"] >= 0.95 * max(scores.values())


@pytest.mark.parametrize("bs_power_dbm", [0, 31, 46])
def test_sca_has_all_but_a_thousandth_of_the_bound(bs_power_dbm):
    slots = [cell_slot(seed, bs_power_dbm=bs_power_dbm, **MODEM) for seed in range(10)]
    assert np.mean([throughput(slot, solve(slot)) / upper_bound(slot) for slot in slots]) > 0.999


def test_the_downlink_alone_has_the_powers_that_a_general_optimiser_finds():
    slot = cell_slot(0, "FDMC-Small-v0", bs_power_dbm=25, **MODEM)
    sinr = slot.downlink_gain.max(axis=1) * slot.bs_power_w
    best = minimize(
        lambda share: -rate_of(slot, sinr * share).mean(),
        np.full(8, 1 / 8),
        bounds=[(0, 1)] * 8,
        constraints={"type": "eq", "fun": lambda share: share.sum() - 1},
        tol=1e-12,
    )
    assert throughput(slot, solve(slot, "downlink-only")) == pytest.approx(-best.fun, rel=1e-6)


@pytest.mark.parametrize("objective", ["full-buffer", "fair"])
def test_sca_myopic_plays_a_slot_nearly_to_the_episodes_bound(objective):
    env = make(objective=objective, bs_power_dbm=46, episode_slots=1, **MODEM)
    for seed in range(3):
        action, _ = make_policy("sca-myopic", env).predict(env.reset(seed=seed)[0])
        assert 0.998 < env.step(action)[1] / episode_bound(env, seed=seed) <= 1


@pytest.mark.parametrize("keywords", [{"sinr_gap_db": 2}, {"evm": 0.035}])
def test_the_papers_algorithm_refuses_a_rate_that_the_paper_lacks(keywords):
    env = make("FDMC-Small-v0", **keywords)
    env.reset(seed=0)
    for attempt in (
        lambda: run_paper_algorithm(env.slot),
        lambda: solve(env.slot, "sca-paper"),
        lambda: make_policy("sca-paper", env),
    ):
        with pytest.raises(ValueError, match="knows only the paper's rate"):
            attempt()
