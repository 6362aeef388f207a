from dataclasses import replace

import numpy as np
import pytest

from fdmc_agents import solve
from fdmc_gym import Allocation, throughput
from fdmc_gym.problem import unchecked
from helpers import WORKED_SLOT, make

WORKED = Allocation([0, 1], [1, 0], [0.75, 0.25], [0.05, 0.1])


def test_the_worked_slot_has_its_known_throughput():
    assert throughput(WORKED_SLOT, WORKED) == pytest.approx(5.2344237708, abs=1e-10)


def test_an_allocation_with_two_axes_is_told_what_each_array_holds():
    with pytest.raises(ValueError, match=r"shape \(subcarriers,\), not \(8, 2\)"):
        Allocation(*np.zeros((4, 8, 2)))


@pytest.mark.parametrize(
    ("change", "constraint"),
    [
        ({"downlink_power_w": [0.75, 0.26]}, "C1"),
        ({"downlink_power_w": [-0.1, 0.2]}, "C2"),
        ({"uplink_power_w": [0.051, 0.1]}, "C3"),
        ({"uplink_user": [0, 0]}, "C3"),
        ({"uplink_power_w": [0.0, -1e-9]}, "C4"),
        ({"downlink_user": [0, 2]}, "C5"),
        ({"uplink_user": [-1, 0]}, "C6"),
    ],
)
def test_a_broken_constraint_is_named(change, constraint):
    with pytest.raises(ValueError, match=constraint):
        throughput(WORKED_SLOT, replace(WORKED, **change))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("downlink_gain", [[1, -1], [1, 1]]),
        ("downlink_gain", [1, 2]),
        ("uplink_gain", [[1, np.nan], [1, 1]]),
        ("uplink_gain", [[1, 2], [1]]),
        ("cross_gain", np.ones((2, 2))),
        ("self_interference_gain", [1, np.inf]),
        ("self_interference_gain", [1j, 1]),
        ("downlink_weight", [1, 1.5]),
        ("uplink_weight", "11"),
        ("bs_power_w", -1),
        ("uplink_power_w", [0.1]),
    ],
)
def test_a_bad_field_of_a_slot_is_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        replace(WORKED_SLOT, **{name: value})


@pytest.mark.parametrize(
    ("name", "value"),
    [("downlink_user", [0.5, 1]), ("uplink_user", [0]), ("uplink_power_w", [np.nan, 0])],
)
def test_a_bad_field_of_an_allocation_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        replace(WORKED, **{name: value})


def test_a_slot_does_not_follow_the_array_it_was_made_from():
    gain = np.ones((2, 2))
    slot = replace(WORKED_SLOT, downlink_gain=gain)
    gain[:] = -1
    assert (slot.downlink_gain == 1).all()


def test_a_decoded_slot_and_its_solution_are_as_their_constructors_would_make_them():
    env = make("FDMC-Small-v0", sinr_gap_db=2, downlink_weight="random")
    slot = env.decode_observation(env.reset(seed=0)[0])
    for quick in (slot, env.slot, solve(slot)):
        for name, checked in vars(replace(quick)).items():
            value = getattr(quick, name)
            assert type(value) is type(checked) and np.array_equal(value, checked)
            if isinstance(value, np.ndarray):
                assert value.dtype == checked.dtype
                assert value.flags.c_contiguous and not value.flags.writeable


@pytest.mark.parametrize(("p", "q", "constraint"), [(np.nan, 0.0, "C1"), (0.0, np.nan, "C3")])
def test_a_nan_that_skipped_the_constructor_is_still_not_feasible(p, q, constraint):
    users = np.zeros(2, np.int64)
    allocation = unchecked(Allocation, users, users, np.array([0, p]), np.array([0, q]))
    with pytest.raises(ValueError, match=constraint):
        throughput(WORKED_SLOT, allocation)
