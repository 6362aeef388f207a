"""`sca-myopic` and the bound under minimum rates, energy and a Utility."""

import itertools
import runpy
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdmc_agents import episode_bound, make_policy, solve
from fdmc_agents.solvers.bounds.reward import reward_bound
from fdmc_agents.solvers.concave.reward import maximise_reward
from fdmc_gym import Allocation, Slot, Utility, throughput
from fdmc_gym.objectives import Energy, MinimumRate
from fdmc_gym.problem import user_rates
from helpers import ROOT, TINY, board, cell_slot, make, random_slot, wild_slots

SHARES = np.r_[0, 10.0 ** np.arange(-4, -1), 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 1]
KINDS = ("minimum", "energy", "sqrt", "steep", "log1p", "capped", "kinks", "linear", "mixed")


def random_objective(rng, kind, n_users):
    """An objective, and its reward written out: of weights (U,), rates (..., U) and the power."""
    size = 10 ** rng.uniform(-1.5, 0.7, n_users) * (rng.random(n_users) < 0.9)
    if kind == "minimum":
        penalty = 10 ** rng.uniform(-1, 2)
        return MinimumRate(tuple(size), penalty), (
            lambda c, r, _: (r - penalty * np.maximum(size - r, 0)) @ c
        )
    if kind == "energy":
        static, efficiency = 10 ** rng.uniform(-4, 2), rng.uniform(0.05, 1)
        return Energy(static, efficiency), lambda c, r, p: r @ c / (static + p / efficiency)
    shape = {
        "sqrt": np.sqrt,
        "steep": lambda r: r**0.1,
        "log1p": lambda r: np.log1p(r / (size + 1e-3)),
        "capped": lambda r: np.minimum(r, size),
        "kinks": lambda r: np.minimum(r, size) + np.minimum(3 * r, size) + r / 8,
        "linear": lambda r: 2 * r,
        "mixed": lambda r: np.where(size > 0.3, r, np.where(size > 0.1, np.tanh(r), 0)),
    }[kind]
    price, constant = rng.choice([0, 10 ** rng.uniform(-2, 2)]), rng.choice([0, -50])
    return Utility(lambda r: shape(r) + constant, price), (
        lambda c, r, p: (shape(r) + constant) @ c - price * p
    )


def weights(slot):
    return np.r_[slot.downlink_weight, slot.uplink_weight]


def earned(slot, reward, allocation):
    throughput(slot, allocation)  # refuses what is not feasible
    power_w = allocation.downlink_power_w.sum() + allocation.uplink_power_w.sum()
    return reward(weights(slot), user_rates(slot, allocation), power_w)


def silent_aimed_and_bound(slot, objective, reward):
    c = weights(slot)
    utility, cost = objective.slot_utility(None, c[None]), objective.power_cost
    bound = reward_bound(slot, utility, partial(objective.surplus, c), cost)
    return reward(c, 0 * c, 0), earned(slot, reward, maximise_reward(slot, utility, cost)), bound


def exhaustive_search(slot, reward):
    """Over all pairings and a grid of powers, for two subcarriers."""
    k, j, gap = slot.n_downlink, slot.n_uplink, 10 ** (slot.sinr_gap_db / 10)
    p, q = (grid.ravel() for grid in np.meshgrid(SHARES, SHARES))

    def rates_and_power(i, m, r):
        p_w, q_w, sinr = p * slot.bs_power_w, q * slot.uplink_power_w[r], np.zeros((len(p), k + j))
        sinr[:, m] = slot.downlink_gain[i, m] * p_w / (1 + slot.cross_gain[i, r, m] * q_w)
        sinr[:, k + r] = slot.uplink_gain[i, r] * q_w / (1 + slot.self_interference_gain[i] * p_w)
        return np.log2(1 + sinr / gap / (1 + slot.evm**2 * sinr)) / 2, p_w + q_w

    best = -np.inf
    for m0, r0, m1, r1 in itertools.product(range(k), range(j), repeat=2):
        (first, first_w), (second, second_w) = (
            rates_and_power(0, m0, r0),
            rates_and_power(1, m1, r1),
        )
        a, b = np.nonzero((p[:, None] + p <= 1) & ((q[:, None] + q <= 1) | (r0 != r1)))
        best = max(
            best, reward(weights(slot), first[a] + second[b], first_w[a] + second_w[b]).max()
        )
    return best


@pytest.mark.parametrize("kind", KINDS)
def test_exhaustive_search_never_beats_the_bound_and_seldom_the_solver(kind):
    shares = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        slot = random_slot(rng, 2, 2, 2, zeros=0.15 * (seed % 3 == 0))
        if seed % 2:
            slot = replace(slot, sinr_gap_db=rng.uniform(0, 6), evm=rng.uniform(0, 0.2))
        objective, reward = random_objective(rng, kind, 4)
        silent, aimed, bound = silent_aimed_and_bound(slot, objective, reward)
        best = exhaustive_search(slot, reward)
        assert max(best, aimed) <= bound
        shares.append((aimed - silent + 1e-9) / (best - silent + 1e-9))
    assert min(shares) > 0.9 and np.median(shares) > 0.999


@settings(max_examples=120)
@given(wild_slots(), st.sampled_from(KINDS), st.integers(0, 2**32))
def test_on_any_slot_the_solver_lies_between_the_baselines_and_the_bound(slot, kind, seed):
    objective, reward = random_objective(np.random.default_rng(seed), kind, len(weights(slot)))
    silent, aimed, bound = silent_aimed_and_bound(slot, objective, reward)
    other = max(silent, *(earned(slot, reward, solve(slot, name)) for name in ("sca", "greedy")))
    assert max(aimed, other) <= bound < np.inf
    assert aimed - silent >= 0.9 * (other - silent) - 1e-6


def test_one_links_best_efficiency_has_a_closed_form():
    from scipy.special import lambertw

    gain, static, efficiency = 5e3, 0.02, 0.4
    slot = Slot([[gain]], [[0]], [[[0]]], [0], [1], [1], 10, [1])
    excess = gain * static * efficiency - 1
    snr = excess / lambertw(excess / np.e).real - 1
    best = np.log2(1 + snr) / (static + snr / gain / efficiency)
    _, aimed, bound = silent_aimed_and_bound(
        slot, Energy(static, efficiency), lambda c, r, p: r @ c / (static + p / efficiency)
    )
    assert best * (1 - 1e-4) < aimed <= best <= bound < best * (1 + 1e-3)


@pytest.mark.parametrize(
    ("objective", "share"),
    [
        (MinimumRate(), 0.98),
        (Utility(np.sqrt), 0.998),
        (Utility(np.log1p, 2), 0.997),
        (Energy(), 0.9998),
    ],
)
def test_at_full_size_the_solver_is_near_the_bound(objective, share):
    def reward(c, rate, power_w):
        return objective.power_cost.net(objective.utility(rate) @ c, power_w)

    slots = [cell_slot(seed) for seed in range(5)]
    _, aimed, bound = np.sum([silent_aimed_and_bound(s, objective, reward) for s in slots], axis=0)
    assert share * bound < aimed <= bound


@pytest.mark.parametrize("kind", ["minimum", "energy", "sqrt", "capped"])
@pytest.mark.parametrize(
    "keywords",
    [
        {"downlink_weight": "random", "uplink_weight": [0, 1, 0.3]},
        {"sinr_gap_db": 3, "evm": 0.1},
        {"speed_kmh": 30, "report_delay_slots": 2, "report_error_db": -10},
        {"link": "coded", "bs_power_dbm": 5, "uplink_power_dbm": -5},
        {"bs_power_dbm": -np.inf, "uplink_power_dbm": -np.inf},
    ],
)
def test_no_policys_return_passes_the_episodes_bound(kind, keywords):
    objective = random_objective(np.random.default_rng(1), kind, 5)[0]
    env = make(**TINY, **keywords, objective=objective, episode_slots=4)
    bound = episode_bound(env, seed=2)
    for name in ("sca-myopic", "sca"):
        policy, (observation, _), state, total = make_policy(name, env), env.reset(seed=2), None, 0
        for _ in range(4):
            action, state = policy.predict(observation, state)
            observation, reward, *_ = env.step(action)
            total += reward
        assert total <= bound


def test_a_constant_added_to_a_utility_moves_no_percent():
    def percents(constant):
        objective = Utility(lambda rate: np.sqrt(rate) + constant, power_price=0.2)
        keywords = TINY | {"episode_slots": 3, "objective": objective, "uplink_weight": "random"}
        rows = board(["sca-myopic", "sca", "random"], keywords=keywords).rows
        return {
            row["policy"]: (row["percent_of_reference"], row["percent_of_bound"]) for row in rows
        }

    plain = percents(0)
    for constant in (-100, 1000):
        for name, shifted in percents(constant).items():
            assert shifted == pytest.approx(plain[name], abs=1e-3)


def test_a_plain_function_gets_no_bound_and_no_aimed_solver():
    env = make(**TINY, objective=lambda info: info["uplink_rate"].min())
    with pytest.raises(ValueError, match="plain function has no bound"):
        episode_bound(env, seed=0)
    with pytest.raises(ValueError, match="cannot aim"):
        make_policy("sca-myopic", env)


def test_the_example_ranks_the_aimed_solver_first_and_near_the_bound(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["own_objective.py", "--episodes", "2", "--slots", "1"])
    example = str(ROOT / "examples" / "own_objective.py")
    rows = runpy.run_path(example, run_name="__main__")["board"].rows
    assert rows[0]["policy"] == "sca-myopic" and 99 < rows[0]["percent_of_bound"] <= 100
    assert len(rows) == 6 and "% of bound" in capsys.readouterr().out


@pytest.mark.parametrize("objective", [Utility(np.sqrt), "max-min"], ids=["sqrt", "max-min"])
def test_the_bound_stays_near_the_solver_where_leakage_drowns_the_uplink(objective):
    cell = {"n_subcarriers": 16, "n_downlink": 2, "n_uplink": 2, "episode_slots": 1}
    radio = {"si_leakage_db": -10, "si_isolation_db": 10, "uplink_power_dbm": 5}
    (row,) = board("sca-myopic", keywords=cell | radio | {"objective": objective}).rows
    assert 90 < row["percent_of_bound"] <= 100


@pytest.mark.parametrize("kind", ["minimum", "sqrt", "capped"])
def test_no_random_allocation_passes_the_bound_with_leakage(kind):
    rng = np.random.default_rng(0)
    for _ in range(6):
        slot = replace(random_slot(rng, 2, 1, 1), si_leakage_db=rng.uniform(-20, 0))
        objective, reward = random_objective(rng, kind, 2)
        _, aimed, bound = silent_aimed_and_bound(slot, objective, reward)
        shares = 10 ** rng.uniform(-5, 0, (300, 2, 2)) * (rng.random((300, 2, 2)) < 0.7)
        shares /= np.maximum(shares.sum(axis=2, keepdims=True), 1)
        powers_w = shares * np.array([[slot.bs_power_w], slot.uplink_power_w])
        tried = [earned(slot, reward, Allocation([0, 0], [0, 0], *own)) for own in powers_w]
        assert max(aimed, *tried) <= bound


@pytest.mark.parametrize("episode", [2, 3, 4])
def test_the_bound_stays_tight_where_weak_users_tie_on_a_flat_channel(episode):
    """At the utility's prices all users tie, and the usual search for the budgets' prices fails."""
    cell = {"n_subcarriers": 32, "n_downlink": 5, "n_uplink": 7, "outer_radius_m": 1400}
    radio = {"bs_power_dbm": 17, "uplink_power_dbm": 17, "si_isolation_db": 15}
    objective = Utility(lambda rate: np.log(rate + 1e-3))
    env = make(**cell, **radio, downlink_weight=0.3, delay_spread_s=0, objective=objective)
    observation, _ = env.reset(options={"split": "validation", "episode": episode})
    weight = np.r_[env.slot.downlink_weight, env.slot.uplink_weight]
    utility = objective.slot_utility(env.scenario, weight[None])
    surplus = partial(objective.surplus, weight)
    bound = reward_bound(env.slot, utility, surplus, objective.power_cost)
    reward = env.step(make_policy("sca-myopic", env).predict(observation)[0])[1]
    assert reward <= bound < reward + 0.2
