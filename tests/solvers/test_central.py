import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdmc_agents import make_policy, solve, upper_bound
from fdmc_agents.benchmark.play import play_policy
from fdmc_agents.policies.network.central import cells_utilities
from fdmc_agents.solvers.concave.reward import maximise_reward, reward_of
from fdmc_agents.solvers.network.central import maximise_rewards
from fdmc_gym import NetworkSlot, Utility, throughput
from fdmc_gym.objectives import Energy, MinimumRate
from helpers import NETWORK, WORKED_SLOT, cell_slot, make

CEILING = {"sinr_gap_db": 3, "evm": 0.2}


def random_network(rng, n, c, k, j, decades=(-1, 3), zeros=0.0):
    def holed(values):
        return values * (rng.random(np.shape(values)) >= zeros)

    gain = holed(10 ** rng.uniform(*decades, (n, c, 1 + j, c, 1 + k)))
    weights = [holed(rng.uniform(0.05, 1, (c, size))) for size in (k, j)]
    return NetworkSlot(gain, *weights, holed(rng.uniform(0.5, 2)), holed(rng.uniform(0.1, 1, j)))


def rate_of(slot, sinr):
    return np.log2(1 + sinr / (10 ** (slot.sinr_gap_db / 10) * (1 + slot.evm**2 * sinr)))


def grid_of_subcarrier(slot, i, users, shares):
    """The weighted sum for two cells' users (m, r, m, r), with an axis for each link's power."""
    links = []  # cell, transmitter, receiver, weight, budget
    for c, (m, r) in enumerate((users[:2], users[2:])):
        links.append((c, 0, 1 + m, slot.downlink_weight[c, m], slot.bs_power_w))
        links.append((c, 1 + r, 0, slot.uplink_weight[c, r], slot.uplink_power_w[r]))
    grid, total = np.meshgrid(*[shares] * 4, indexing="ij", sparse=True), 0.0
    for own, (d, _, b, weight, _) in enumerate(links):
        heard = [
            slot.gain[i, c, a, d, b] * w * x for (c, a, _, _, w), x in zip(links, grid, strict=True)
        ]
        signal = heard.pop(own)
        total = total + weight * rate_of(slot, signal / (1 + sum(heard)))
    return total


def exhaustive_search(slot):
    """Two cells on one or two subcarriers: every choice of users, and a grid of powers."""
    shares = np.array([0, 0.003, 0.01, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97, 0.99, 0.997, 1])
    choices = list(itertools.product(*[range(slot.n_downlink), range(slot.n_uplink)] * 2))
    grids = [
        {users: grid_of_subcarrier(slot, i, users, shares) for users in choices}
        for i in range(slot.n_subcarriers)
    ]
    if slot.n_subcarriers == 1:
        return max(grid.max() for grid in grids[0].values()) / 2
    best = 0.0
    for users, second in grids[1].items():
        for axis in range(4):
            second = np.maximum.accumulate(second, axis)
        for others, first in grids[0].items():
            # The shares are symmetric, so a shared budget leaves the mirror image.
            left = [
                slice(None, None, -1)
                if axis % 2 == 0 or users[axis] == others[axis]
                else slice(-1, None)
                for axis in range(4)
            ]
            best = max(best, (first + second[tuple(left)]).max())
    return best / 4


@pytest.mark.parametrize("n, link", [(1, {}), (2, {}), (1, CEILING), (2, CEILING)])
def test_central_matches_exhaustive_search(n, link):
    slots = [random_network(np.random.default_rng(seed), n, 2, 2, 2) for seed in range(40)]
    slots = [replace(slot, **link) for slot in slots[: 15 if link else None]]
    ratios = [throughput(slot, solve(slot, "central")) / exhaustive_search(slot) for slot in slots]
    assert np.mean(np.minimum(ratios, 1)) > 0.999
    assert min(ratios) > 0.98
    assert max(ratios) < 1.02  # or the grid would be too coarse to judge by


REWARDS = {  # of a cell, from its two rates and its power, and the same as `central` takes it
    "minimum rates": (
        lambda down, up, _: down + up - 4 * (np.maximum(1 - down, 0) + np.maximum(1 - up, 0) - 2),
        MinimumRate(1.0, 4.0),
    ),
    "energy": (lambda down, up, watts: (down + up) / (0.5 + watts / 0.4), Energy(0.5, 0.4)),
    "priced root": (lambda down, up, watts: down**0.5 + up**0.5 - watts, Utility(np.sqrt, 1.0)),
}


@pytest.mark.parametrize("name", REWARDS)
@pytest.mark.parametrize("link", [{}, CEILING])
def test_central_matches_a_grid_of_powers_on_each_objective(name, link):
    reward, objective = REWARDS[name]

    def total(slot, power_w):  # the four powers are [cell][station, user]
        def rate(cell, a, b):
            ends = list(itertools.product(range(2), range(2)))
            heard = {end: slot.gain[(0, *end, cell, b)] * power_w[end[0]][end[1]] for end in ends}
            return rate_of(slot, heard.pop((cell, a)) / (1 + sum(heard.values())))

        return sum(reward(rate(c, 0, 1), rate(c, 1, 0), sum(power_w[c])) for c in range(2))

    grid = np.meshgrid(*[np.append(0, np.geomspace(1e-3, 1, 16))] * 4, sparse=True)
    utilities, ratios = [objective.slot_utility(None, np.ones((1, 2)))] * 2, []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        slot = replace(random_network(rng, 1, 2, 1, 1), bs_power_w=1.0, uplink_power_w=[1], **link)
        found = maximise_rewards(slot, utilities, objective.power_cost, rng)
        power_w = [(own.downlink_power_w[0], own.uplink_power_w[0]) for own in found]
        ratios.append(total(slot, power_w) / total(slot, [grid[:2], grid[2:]]).max())
    assert np.mean(np.minimum(ratios, 1)) > 0.995, np.round(ratios, 3)
    assert 0.9 < min(ratios) < max(ratios) < 1.05


@pytest.mark.parametrize("link", [{}, CEILING])
def test_cells_that_cannot_hear_each_other_come_near_their_own_bounds(link):
    slot = cell_slot(0, NETWORK, downlink_weight="random", uplink_weight="random", **link)
    apart = replace(slot, gain=slot.gain * np.eye(7)[:, None, :, None])
    bound = np.mean([upper_bound(apart.cell(cell)) for cell in range(7)])
    assert 0.99 * bound < throughput(apart, solve(apart, "central")) <= bound


def first_reward(name, **keywords):
    env = make(NETWORK, episode_slots=1, **keywords)
    return play_policy(env, make_policy(name, env), "validation", 0)["score"]


@pytest.mark.parametrize("fading", [{}, {"fading": "none"}])
@pytest.mark.parametrize(
    "objective",
    [
        *("full-buffer", "fair", "traffic", "minimum-rate", "energy"),
        Utility(lambda rate: -((rate + 1e-3) ** -3), power_price=1.0),
    ],
)
def test_central_is_never_under_the_solver_of_a_lone_cell(objective, fading):
    cell = {"n_cells": 1, "n_subcarriers": 64, "n_downlink": 10, "n_uplink": 10}
    env = make(NETWORK, objective=objective, **cell, **fading)
    env.reset(seed=0)
    (utility,), cost, slot = cells_utilities(env), env.scenario.objective.power_cost, env.slot
    (found,) = maximise_rewards(slot, [utility], cost, np.random.default_rng(0))
    own = maximise_reward(slot.cell(0), utility, cost)
    reward, own_reward = (reward_of(slot.cell(0), sent, utility, cost) for sent in (found, own))
    assert reward >= own_reward * (1 - 1e-12)


def test_central_crosses_the_corners_of_the_utility_among_weakly_coupled_cells():
    keywords = {"objective": "minimum-rate", "minimum_rate_bps_hz": 0.1, "outer_radius_m": 1500}
    keywords["bs_to_bs_isolation_db"] = 60
    assert first_reward("central", **keywords) > first_reward("sca-priced", **keywords)


def test_the_seed_alone_decides_the_search():
    slot = cell_slot(1, NETWORK)
    first, again, other = (throughput(slot, solve(slot, "central", seed=s)) for s in (3, 3, 4))
    assert first == again != other
    assert first == pytest.approx(other, rel=0.01)


@settings(max_examples=150)
@given(st.data())
def test_wild_networks_get_feasible_allocations_that_beat_any_lone_link(data):
    n, c, k, j = (data.draw(st.integers(1, high)) for high in (4, 3, 3, 3))
    low = data.draw(st.integers(-12, 8))
    decades = (low, low + data.draw(st.sampled_from([1, 4, 20])))
    rng = np.random.default_rng(data.draw(st.integers(0, 2**32)))
    slot = random_network(rng, n, c, k, j, decades, data.draw(st.sampled_from([0, 0.2, 0.6])))
    slot = replace(slot, **data.draw(st.sampled_from([{}, CEILING, {"evm": 1e-4}])))
    lone = max(
        max(
            (cell.downlink_weight * slot.curve.rate(cell.downlink_gain * cell.bs_power_w)).max(),
            (cell.uplink_weight * slot.curve.rate(cell.uplink_gain * cell.uplink_power_w)).max(),
        )
        for cell in map(slot.cell, range(c))
    )
    assert throughput(slot, solve(slot, "central")) >= 0.99 * lone / (n * c)


def test_central_refuses_a_single_cell_and_a_bad_seed():
    with pytest.raises(TypeError, match="NetworkSlot"):
        solve(WORKED_SLOT, "central")
    with pytest.raises(ValueError, match="seed"):
        solve(cell_slot(0, NETWORK), "central", seed=-1)
