"""Policies that see the whole of a live network, and act for all its cells."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fdmc_gym import FdmcEnv
from fdmc_gym.objectives.concave import ConcaveUtility

from ...solvers.network.central import maximise_rewards
from ..rules import Policy, RulePolicy

TRICKLE = 1e-9  # bit/s/Hz
ROUNDING = 1e-5  # of an observation


def central_policy(env: FdmcEnv, late: bool = False, half_duplex: bool = False) -> Policy:
    return RulePolicy(env.scenario, Central(env, late, half_duplex))


class LastSlot(NamedTuple):
    slots_played: int
    gain: np.ndarray | None  # of the whole network


class Central:
    """Maximises the slot's own reward. All the cells have the same state."""

    def __init__(self, env: FdmcEnv, late: bool, half_duplex: bool) -> None:
        self._env, self._late, self._half_duplex = env, late, half_duplex

    def first_state(self) -> LastSlot:
        return LastSlot(slots_played=0, gain=None)

    def step(
        self, observations: np.ndarray, states: Sequence[Any], deterministic: bool = True
    ) -> tuple[Any, Sequence[Any]]:
        check_is_own(self._env, observations)
        slot = self._env.slot
        played, last_gain = min(states, key=lambda state: state.slots_played)
        next_state = LastSlot(played + 1, slot.gain) if self._late or self._half_duplex else None

        utilities = cells_utilities(self._env)
        if self._half_duplex:
            is_uplink = np.arange(slot.n_downlink + slot.n_uplink)[:, None] >= slot.n_downlink
            utilities = [u._replace(slope=u.slope * (is_uplink == played % 2)) for u in utilities]
        if self._late:
            slot = replace(slot, gain=expected_gain(self._env.scenario, slot.gain, last_gain))
        cost = self._env.scenario.objective.power_cost
        allocations = maximise_rewards(slot, utilities, cost, np.random.default_rng(0))
        return self._env.encode_action(allocations), [next_state] * len(states)


def check_is_own(env: FdmcEnv, observations: np.ndarray) -> None:
    """A policy that reads the gains from its env would play the wrong channel in any other."""
    simulator: Any = env._simulator
    if len(observations) != (n_cells := math.prod(env.scenario.cell_axis)):
        raise ValueError(
            f"This policy acts for all {n_cells} cells of its own env at once, "
            f"but was given {len(observations)} cells' observations."
            if n_cells > 1
            else f"This policy acts for one env, but was given {len(observations)} observations."
        )
    shown = simulator.shown[0]
    if not (shown.size and np.allclose(observations, shown, rtol=0, atol=ROUNDING)):
        raise ValueError(
            "This policy reads the env that it was made for, and this is not that env's "
            "present observation. Call make_policy with the env that you play."
        )


def expected_gain(scenario: Any, gain: np.ndarray, last_gain: np.ndarray | None) -> np.ndarray:
    """From the last slot's gains, (N, ...). Subcarriers fade independently, so their mean stands
    in for a link's mean. With no last slot, that mean of `gain` is all that is known."""
    kept = 0.0 if last_gain is None else scenario.fading_correlation**2
    known = gain if last_gain is None else last_gain
    return kept * known + (1 - kept) * known.mean(axis=0)


def cells_utilities(env: FdmcEnv) -> list[ConcaveUtility]:
    """Each cell's utility in this slot, on the scale of the reward."""
    users, scenario, shape = env.demand, env.scenario, env.demand.weight.shape
    observed = users.observe().reshape(shape[0], -1, shape[1])
    cells: list[Any] = [scenario.objective.slot_utility(scenario, row) for row in observed]
    if scenario.objective.features:  # the weights are then on each cell's own scale
        for cell, gained in zip(cells, users.utility(np.full(shape, TRICKLE)), strict=True):
            cell.slope[:] *= gained.max() / TRICKLE / (cell.first_slope.max() or 1.0)
    return cells
