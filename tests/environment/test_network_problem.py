import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdmc_gym import Allocation, NetworkSlot, throughput
from fdmc_gym.link.shannon import SHANNON
from fdmc_gym.network.problem import receive

seeds = st.integers(0, 2**32)


def random_network(seed, c=3, n=2, k=2, j=3):
    rng = np.random.default_rng(seed)
    gain = 10 ** rng.uniform(-1, 4, (n, c, 1 + j, c, 1 + k))
    slot = NetworkSlot(gain, rng.random((c, k)), rng.random((c, j)), 1.0, np.full(j, 0.1))
    return slot, [
        Allocation(
            rng.integers(k, size=n),
            rng.integers(j, size=n),
            *(rng.random((2, n)) * [[1], [0.1]] / n * (rng.random((2, n)) < 0.8)),
        )
        for _ in range(c)
    ]


def throughput_by_loops(slot, allocations):
    total = 0.0
    for i, (d, own) in itertools.product(range(slot.n_subcarriers), enumerate(allocations)):
        on_air = {(c, 0): a.downlink_power_w[i] for c, a in enumerate(allocations)}
        on_air |= {
            (c, 1 + a.uplink_user[i]): a.uplink_power_w[i] for c, a in enumerate(allocations)
        }
        m, r = own.downlink_user[i], own.uplink_user[i]
        for weight, a, b in (
            (slot.downlink_weight[d, m], 0, 1 + m),
            (slot.uplink_weight[d, r], 1 + r, 0),
        ):
            heard = {key: slot.gain[i, key[0], key[1], d, b] * w for key, w in on_air.items()}
            signal = heard.pop((d, a))
            total += weight * math.log2(1 + signal / (1 + sum(heard.values())))
    return total / slot.n_subcarriers / slot.n_cells


@given(seeds, *[st.integers(1, 4)] * 4)
def test_throughput_is_equation_3_with_every_other_cell_in_the_denominators(seed, c, n, k, j):
    slot, allocations = random_network(seed, c, n, k, j)
    assert throughput(slot, allocations) == pytest.approx(throughput_by_loops(slot, allocations))


@given(seeds, st.integers(1, 4))
def test_cells_that_are_cut_off_earn_what_the_single_cells_formula_gives(seed, c):
    slot, allocations = random_network(seed, c)
    slot = replace(slot, gain=slot.gain * np.eye(c)[:, None, :, None])
    alone = [throughput(slot.cell(index), own) for index, own in enumerate(allocations)]
    assert throughput(slot, allocations) == pytest.approx(np.mean(alone), rel=1e-12)


def test_draws_on_a_batch_get_the_rates_that_each_gets_alone():
    rng = np.random.default_rng(0)
    gain = np.array([random_network(seed)[0].gain for seed in range(4)])
    user, power_w = rng.integers(2, size=(2, 5, 4, 3, 2)), rng.random((2, 5, 4, 3, 2))
    together = receive(gain, user, power_w, SHANNON).rates()
    for draw, row in itertools.product(range(5), range(4)):
        alone = receive(gain[row], user[:, draw, row], power_w[:, draw, row], SHANNON).rates()
        assert together[:, draw, row] == pytest.approx(alone, rel=1e-12)


def test_a_broken_constraint_is_named_with_its_cell():
    slot, allocations = random_network(0)
    allocations[2] = replace(allocations[2], downlink_power_w=[1, 1])
    with pytest.raises(ValueError, match="Cell 2: C1 is broken"):
        throughput(slot, allocations)
    for wrong in (allocations[0], allocations[:2]):
        with pytest.raises((TypeError, ValueError), match="each of its 3 cells"):
            throughput(slot, wrong)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("gain", np.ones((2, 3, 4, 2, 3))),
        ("gain", np.ones((2, 3, 1, 3, 3))),
        ("gain", np.full((2, 3, 4, 3, 3), np.nan)),
        ("downlink_weight", np.ones(2)),
        ("uplink_weight", np.full((3, 3), 2)),
        ("uplink_power_w", np.ones((3, 3))),
        ("bs_power_w", -1),
    ],
)
def test_a_bad_network_slot_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=name):
        replace(random_network(0)[0], **{name: value})
