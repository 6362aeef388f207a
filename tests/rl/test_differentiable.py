import re
import sys

import numpy as np
import pytest
import torch
from hypothesis import given, settings

from fdmc_agents import solve
from fdmc_agents.rl import expected_throughput
from fdmc_gym import Allocation, Slot, throughput
from helpers import ROOT, random_slot, run, wild_slots


def hard(slot, allocation):
    chance = torch.zeros(slot.cross_gain.shape, dtype=torch.float64)
    m, r, p, q = map(torch.tensor, list(vars(allocation).values())[:4])
    chance[range(slot.n_subcarriers), r, m] = 1
    return chance, p, q


def stacked(slots):
    return {name: np.array([vars(slot)[name] for slot in slots]) for name in vars(slots[0])}


@settings(max_examples=60, deadline=None, derandomize=True)
@given(wild_slots())
def test_on_a_hard_allocation_it_is_throughput(slot):
    allocation = solve(slot, "random", seed=0)
    chance, p, q = hard(slot, allocation)
    expected = pytest.approx(throughput(slot, allocation), rel=1e-12, abs=0)
    assert expected_throughput(slot, chance, p, q).item() == expected
    assert expected_throughput(slot, chance.long(), p, q).item() == expected


@pytest.mark.parametrize("chances", ["bool", "int64", "float16", "bfloat16", "float32"])
@pytest.mark.parametrize("powers", ["int64", "float16", "float64"])
def test_any_types_give_the_rate_with_its_gap_and_ceiling(chances, powers):
    slot = Slot([[1e6]], [[4e5]], [[[1e5]]], [0.5], [0.5], [1], 2, [1], sinr_gap_db=2, evm=0.035)
    sinrs = np.array([2e6 / (1 + 1e5), 4e5 / 2])
    rates = np.log2(1 + sinrs / (10**0.2 * (1 + 0.035**2 * sinrs)))
    chance = torch.ones(1, 1, 1, dtype=getattr(torch, chances))
    p, q = torch.tensor([[2], [1]], dtype=getattr(torch, powers))
    assert expected_throughput(slot, chance, p, q).item() == pytest.approx(rates @ [0.5, 1])


def test_a_batch_with_equal_sizes_keeps_its_axes_apart():
    slots = [random_slot(np.random.default_rng(seed), 3, 3, 3) for seed in range(3)]
    allocations = [solve(slot, "greedy") for slot in slots]
    chance, p, q = map(torch.stack, zip(*map(hard, slots, allocations), strict=True))
    expected = pytest.approx(list(map(throughput, slots, allocations)), rel=1e-5)
    assert expected_throughput(stacked(slots), chance, p, q).tolist() == expected
    p_of_pairs = chance * p[..., None, None]
    assert expected_throughput(stacked(slots), chance.float(), p_of_pairs, q).tolist() == expected


def test_soft_chances_give_the_mean_over_the_pairs():
    rng = np.random.default_rng(0)
    slot, chance = random_slot(rng, 1, 3, 2), rng.dirichlet(np.ones(6)).reshape(1, 2, 3)
    p, q = [slot.bs_power_w], [slot.uplink_power_w.min()]
    mean = sum(
        chance[0, r, m] * throughput(slot, Allocation([m], [r], p, q)) for r, m in np.ndindex(2, 3)
    )
    assert expected_throughput(slot, torch.tensor(chance), p, q).item() == pytest.approx(mean)


def test_its_gradients_match_finite_differences_also_at_zero_power():
    rng = np.random.default_rng(1)
    slots = stacked([random_slot(rng, 2, 2, 3, decades=(0, 2)) for _ in range(2)])
    chance, p, q = rng.random((2, 2, 3, 2)), rng.random((2, 2)), rng.random((2, 2, 3, 2))
    p[0, 0] = q[1, 1] = 0
    inputs = [torch.tensor(values, requires_grad=True) for values in (chance, p, q)]
    assert torch.autograd.gradcheck(lambda *given: expected_throughput(slots, *given), inputs)


def test_swapped_axes_and_missing_arrays_are_named():
    slot = random_slot(np.random.default_rng(0), 4, 2, 3)
    chance, p, q = hard(slot, solve(slot, "greedy"))
    with pytest.raises(ValueError, match=r"downlink_gain must have shape.*\(\.\.\., N, J, K\)"):
        expected_throughput(slot, chance.transpose(1, 2), p, q)
    with pytest.raises(ValueError, match=r"uplink_power_w must have shape \(4,\) or \(4, 3, 2\)"):
        expected_throughput(slot, chance, p, q[:3])
    with pytest.raises(ValueError, match="lacks uplink_gain"):
        expected_throughput({"downlink_gain": slot.downlink_gain}, chance, p, q)


@pytest.mark.slow
def test_the_example_ranks_above_greedy_even_after_a_short_training(tmp_path):
    example = ROOT / "examples" / "train_without_labels.py"
    result = run([sys.executable, example, "--steps", 250, "--episodes", 2], cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert re.findall(r"^\d\S* +(\S+)", result.stdout, re.M) == ["sca", "no-labels", "greedy"]
