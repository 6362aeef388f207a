"""Policies that see the whole of a live network, and act for all its cells."""

from dataclasses import replace
from typing import Any

import numpy as np

from fdmc_gym import FdmcEnv
from fdmc_gym.demand import FAIR_RATE_FLOOR

from ..solvers.network.central import maximise_worth
from .forecast import State
from .rules import Policy, RulePolicy, StateReminder

TRICKLE = 1e-9  # bit/s/Hz


def central_policy(env: FdmcEnv, late: bool = False, half_duplex: bool = False) -> Policy:
    return RulePolicy(env.scenario, Central(env, late, half_duplex))


class Central:
    """Maximises the slot's own reward. The state counts the slots, and holds the last gains."""

    def __init__(self, env: FdmcEnv, late: bool, half_duplex: bool) -> None:
        self._env, self._late, self._half_duplex = env, late, half_duplex
        self._reminder = StateReminder("This policy", "plays every slot as if it were the first")

    def __call__(
        self, observations: np.ndarray, state: Any, episode_start: np.ndarray, deterministic: bool
    ) -> tuple[np.ndarray, State | None]:
        slot, scenario = self._env.slot, self._env.scenario
        if len(observations) != slot.n_cells:
            raise ValueError(
                f"A central policy acts for all {slot.n_cells} cells of its own env at once, "
                f"but was given {len(observations)} cells' observations."
            )
        has_state = self._late or self._half_duplex
        if has_state:
            self._reminder.notice(state, episode_start)
        played = 0 if state is None or episode_start.any() else int(state[0][0])
        new_state = (np.full(slot.n_cells, played + 1), slot.gain.swapaxes(0, 1))

        weight, bend, cap = users_worth(self._env)
        if self._half_duplex:
            is_uplink = np.arange(weight.shape[1]) >= slot.n_downlink
            weight = weight * (is_uplink == played % 2)
        if self._late:
            gain = state[1].swapaxes(0, 1) if played else slot.gain
            kept = scenario.fading_correlation**2 if played else 0.0
            slot = replace(slot, gain=kept * gain + (1 - kept) * gain.mean(axis=0))
        allocations = maximise_worth(slot, weight, bend, cap, np.random.default_rng(0))
        return self._env.encode_action(allocations), new_state if has_state else None


def users_worth(env: FdmcEnv) -> tuple[np.ndarray, Any, Any]:
    """This slot's reward as `maximise_worth` takes it, on one scale for all cells."""
    demand = env.demand
    weight = demand.worth(np.full(demand.weight.shape, TRICKLE))
    users = demand.observe().reshape(len(weight), -1, weight.shape[1])
    return weight, *shape_of_worth(env.scenario, users)


def shape_of_worth(scenario: Any, users: np.ndarray) -> tuple[Any, Any]:
    if scenario.demand == "full-buffer":
        return 0.0, np.inf
    amount = np.expm1(users[:, 1].astype(float)) / users.shape[-1]
    if scenario.demand == "traffic":
        return 0.0, amount
    return 1 / scenario.episode_slots / (FAIR_RATE_FLOOR + amount * users[:, 2]), np.inf
