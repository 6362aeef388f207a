"""Other cells to train on, so that an agent holds up away from its own scenario."""

from dataclasses import replace
from typing import Any

import numpy as np

from fdmc_gym.channel.geometry import MAX_MEAN_GAIN, peak_mean_gain
from fdmc_gym.scenario import Scenario

# Factors on (N, K, J). None is a half or a double: those sizes are kept for testing how well the
# agent carries over.
SIZE_FACTORS = (
    (0.125, 0.3, 0.3),
    (0.2, 0.4, 0.7),
    (0.3, 1.5, 0.7),
    (0.4, 0.7, 1.6),
    (0.6, 1.3, 1.3),
    (0.75, 0.3, 0.3),
    (1.4, 0.6, 0.4),
    (1.6, 1.2, 0.4),
)


def randomize(
    scenario: Scenario, rng: np.random.Generator, *, other_cells: float, other_channels: float
) -> Scenario:
    """With these chances, other sizes, weights and powers, and another kind of channel.

    A scenario with a memory, or with a channel of the user's own, stays as it is.
    """
    own_channel = scenario.trace, scenario.user_positions_m, scenario.path_loss_db
    if not scenario.is_memoryless or any(own_channel):
        return scenario
    per_user = (scenario.uplink_power_dbm, scenario.downlink_weight, scenario.uplink_weight)
    is_uniform = not any(isinstance(value, tuple) for value in per_user)
    is_uniform &= scenario.objective.for_any_cell() == scenario.objective
    changes: dict[str, Any] = {}
    if is_uniform and rng.random() < other_cells:
        changes |= _other_cell(scenario, rng)
    if other_channels and rng.random() < other_channels:
        changes |= other_channel(scenario, rng)
    try:
        varied = replace(scenario, **changes) if changes else scenario
    except ValueError:  # the scenario was already near a limit
        return scenario
    return varied if peak_mean_gain(varied) <= MAX_MEAN_GAIN else scenario


def other_channel(scenario: Scenario, rng: np.random.Generator) -> dict[str, Any]:
    """From free space to a dense city, and from a flat channel to independent subcarriers."""
    radius_m = scenario.outer_radius_m * 10 ** rng.uniform(-0.7, 0.1)
    changes = {
        "path_loss_exponent": rng.uniform(2.2, 4.0),
        "outer_radius_m": max(radius_m, scenario.inner_radius_m),
        "bs_antenna_gain_dbi": scenario.bs_antenna_gain_dbi + rng.uniform(-15, 10),
        "noise_dbm": scenario.noise_dbm + rng.uniform(-10, 15),
        "shadowing_db": rng.uniform(0, 18),
    }
    if rng.random() < 0.4:
        changes["si_isolation_db"] = max(0.0, scenario.si_isolation_db + rng.uniform(-25, 15))
    if rng.random() < 0.85:
        changes["delay_spread_s"] = 10 ** rng.uniform(-8.3, -6)
    return changes


def _other_cell(scenario: Scenario, rng: np.random.Generator) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    if rng.random() < 0.8:
        factors = SIZE_FACTORS[rng.integers(len(SIZE_FACTORS))]
        for (name, size), factor in zip(scenario.sizes._asdict().items(), factors, strict=True):
            changes[name] = max(1, round(size * factor))
    if rng.random() < 0.5:
        changes |= {"downlink_weight": "random", "uplink_weight": "random"}
    if rng.random() < 0.3:
        changes["bs_power_dbm"] = scenario.bs_power_dbm + rng.uniform(-20, 20)
        changes["si_isolation_db"] = max(0.0, scenario.si_isolation_db + rng.uniform(-40, 30))
    return changes
