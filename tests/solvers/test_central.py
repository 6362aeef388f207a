import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdmc_agents import solve, upper_bound
from fdmc_gym import NetworkSlot, throughput
from helpers import NETWORK, WORKED_SLOT, cell_slot


def random_network(rng, n, c, k, j, decades=(-1, 3), zeros=0.0):
    def holed(values):
        return values * (rng.random(np.shape(values)) >= zeros)

    gain = holed(10 ** rng.uniform(*decades, (n, c, 1 + j, c, 1 + k)))
    weights = [holed(rng.uniform(0.05, 1, (c, size))) for size in (k, j)]
    return NetworkSlot(gain, *weights, holed(rng.uniform(0.5, 2)), holed(rng.uniform(0.1, 1, j)))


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
        total = total + weight * np.log2(1 + signal / (1 + sum(heard)))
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


@pytest.mark.parametrize("n", [1, 2])
def test_central_matches_exhaustive_search(n):
    slots = [random_network(np.random.default_rng(seed), n, 2, 2, 2) for seed in range(40)]
    ratios = [throughput(slot, solve(slot, "central")) / exhaustive_search(slot) for slot in slots]
    assert np.mean(np.minimum(ratios, 1)) > 0.999
    assert min(ratios) > 0.98
    assert max(ratios) < 1.02  # or the grid would be too coarse to judge by


def test_cells_that_cannot_hear_each_other_come_near_their_own_bounds():
    slot = cell_slot(0, NETWORK, downlink_weight="random", uplink_weight="random")
    apart = NetworkSlot(
        slot.gain * np.eye(7)[:, None, :, None],
        slot.downlink_weight,
        slot.uplink_weight,
        slot.bs_power_w,
        slot.uplink_power_w,
    )
    bound = np.mean([upper_bound(apart.cell(cell)) for cell in range(7)])
    assert 0.99 * bound < throughput(apart, solve(apart, "central")) <= bound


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
    lone = max(
        max(
            (cell.downlink_weight * np.log1p(cell.downlink_gain * cell.bs_power_w)).max(),
            (cell.uplink_weight * np.log1p(cell.uplink_gain * cell.uplink_power_w)).max(),
        )
        for cell in map(slot.cell, range(c))
    )
    assert throughput(slot, solve(slot, "central")) >= 0.99 * lone / (n * c * np.log(2))


def test_central_refuses_a_single_cell_and_a_bad_seed():
    with pytest.raises(TypeError, match="NetworkSlot"):
        solve(WORKED_SLOT, "central")
    with pytest.raises(ValueError, match="seed"):
        solve(cell_slot(0, NETWORK), "central", seed=-1)
