"""Other cells and channels to train on, so that an agent holds up away from its own scenario.

Checkpoints that do not record their range were trained on the ranges below, and trained_range.py
derives theirs from these. If you change a range, keep the old one there.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fdmc_gym.channel.geometry import MAX_MEAN_GAIN, peak_mean_gain
from fdmc_gym.scenario import Scenario
from fdmc_gym.sizes import Sizes

Interval = tuple[float, float]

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
# Values are uniform in these intervals. A shift is added to the scenario's own value.
BS_POWER_SHIFT_DB = (-20, 20)
CELL_ISOLATION_SHIFT_DB = (-40, 30)

LOG10_RADIUS_FACTOR = (-0.7, 0.1)
PATH_LOSS_EXPONENT = (2.2, 4.0)
ANTENNA_GAIN_SHIFT_DB = (-15, 10)
NOISE_SHIFT_DB = (-10, 15)
SHADOWING_DB = (0, 18)
CHANNEL_ISOLATION_SHIFT_DB = (-25, 15)
LOG10_DELAY_SPREAD_S = (-8.3, -6)

BS_BUDGET_SHIFT_DB = (-25, 10)
UPLINK_BUDGET_SHIFT_DB = (-22, 6)
SPEED_KMH = (3, 120)  # uniform in its square root
REPORT_ERROR_DB = (-30, -5)
REPORTED_LOG10_DELAY_SPREAD_S = (-7.7, -5.5)
LOG10_LOAD_FACTOR = (-0.5, 0.4)
FEWEST_SLOTS = 2
LOADS = ("load_bps_hz", "minimum_rate_bps_hz")


def may_vary(scenario: Scenario, settings: Mapping[str, Any]) -> tuple[bool, bool]:
    """Whether the cell may be varied, and whether the channel and the conditions may.

    Neither may where the channel is the user's own. Where the past matters, they may only if
    `other_conditions` is above zero. The cell also stays if a keyword has a value for each user,
    which would fit no other size.
    """
    own_channel = scenario.trace, scenario.user_positions_m, scenario.path_loss_db
    if any(own_channel) or not (scenario.is_memoryless or settings.get("other_conditions")):
        return False, False
    per_user = (scenario.uplink_power_dbm, scenario.downlink_weight, scenario.uplink_weight)
    is_uniform = not any(isinstance(value, tuple) for value in per_user)
    return is_uniform and scenario.objective.for_any_cell() == scenario.objective, True


def warn_of_idle_shares(
    scenario: Scenario, settings: Mapping[str, Any], tuning: Mapping[str, Any]
) -> None:
    """Of those that a user's `tuning` asks for."""
    cell_may_vary, channel_may_vary = may_vary(scenario, settings)
    for name in ("other_cells", "other_channels", "other_conditions"):
        if tuning.get(name) and not (cell_may_vary if name == "other_cells" else channel_may_vary):
            warnings.warn(
                f"{name} has no effect here. A channel of your own is not varied, nor a cell with "
                "a value for each user. Where the past matters, other_conditions must be above 0.",
                stacklevel=4,
            )


def randomize(
    scenario: Scenario, rng: np.random.Generator, settings: Mapping[str, Any]
) -> Scenario:
    """Other sizes and weights, another kind of channel, and other conditions, each with the
    probability that a learner's `settings` give it."""
    cell_may_vary, channel_may_vary = may_vary(scenario, settings)
    if not channel_may_vary:
        return scenario
    changes: dict[str, Any] = {}
    if cell_may_vary and rng.random() < settings.get("other_cells", 0):
        changes |= _other_cell(scenario, rng)
    if settings["other_channels"] and rng.random() < settings["other_channels"]:
        changes |= other_channel(scenario, rng)
    if settings["other_conditions"] and rng.random() < settings["other_conditions"]:
        changes |= _other_conditions(scenario, rng)
    try:
        varied = replace(scenario, **changes) if changes else scenario
    except ValueError:  # the scenario was already near a limit
        return scenario
    return varied if peak_mean_gain(varied) <= MAX_MEAN_GAIN else scenario


def _other_conditions(scenario: Scenario, rng: np.random.Generator) -> dict[str, Any]:
    """Some or all of the budgets, the load, the episode's length, the speed and the reports."""
    intervals, share = _condition_intervals(scenario), rng.choice([0.4, 1.0])
    changes: dict[str, Any] = {}
    for name, (low, high) in intervals.items():
        if rng.random() >= share:
            continue
        if name == "speed_kmh":
            changes[name] = rng.uniform(low**0.5, high**0.5) ** 2
        elif name.endswith(("_db", "_dbm")):
            changes[name] = rng.uniform(low, high)
        else:
            changes[name] = low * (high / low) ** rng.random()
    if "episode_slots" in changes:
        changes["episode_slots"] = round(changes["episode_slots"])
    loads = {name: changes.pop(name) for name in LOADS if name in changes}
    return changes | ({"objective": replace(scenario.objective, **loads)} if loads else {})


def _condition_intervals(scenario: Scenario) -> dict[str, Interval]:
    """A keyword with a value for each user stays, as does a budget or a load of nothing."""
    intervals: dict[str, Interval] = {}
    shifts = {"bs_power_dbm": BS_BUDGET_SHIFT_DB, "uplink_power_dbm": UPLINK_BUDGET_SHIFT_DB}
    for name, (down, up) in shifts.items():
        if isinstance(own := getattr(scenario, name), float) and np.isfinite(own):
            intervals[name] = own + down, own + up
    for name in LOADS:
        if isinstance(own := getattr(scenario.objective, name, None), float) and own:
            intervals[name] = own * 10 ** LOG10_LOAD_FACTOR[0], own * 10 ** LOG10_LOAD_FACTOR[1]
    if not scenario.is_memoryless:
        intervals["speed_kmh"] = SPEED_KMH
    if scenario.objective.features and scenario.episode_slots > FEWEST_SLOTS:
        intervals["episode_slots"] = FEWEST_SLOTS, scenario.episode_slots
    if not scenario.has_perfect_csi:
        shortest, longest = REPORTED_LOG10_DELAY_SPREAD_S
        intervals["delay_spread_s"] = 10**shortest, 10**longest
        intervals["report_error_db"] = REPORT_ERROR_DB
    return intervals


def other_channel(scenario: Scenario, rng: np.random.Generator) -> dict[str, Any]:
    """From free space to a dense city, and from a flat channel to independent subcarriers."""
    radius_m = scenario.outer_radius_m * 10 ** rng.uniform(*LOG10_RADIUS_FACTOR)
    changes = {
        "path_loss_exponent": rng.uniform(*PATH_LOSS_EXPONENT),
        "outer_radius_m": max(radius_m, scenario.inner_radius_m),
        "bs_antenna_gain_dbi": scenario.bs_antenna_gain_dbi + rng.uniform(*ANTENNA_GAIN_SHIFT_DB),
        "noise_dbm": scenario.noise_dbm + rng.uniform(*NOISE_SHIFT_DB),
        "shadowing_db": rng.uniform(*SHADOWING_DB),
    }
    if rng.random() < 0.4:
        isolation_db = scenario.si_isolation_db + rng.uniform(*CHANNEL_ISOLATION_SHIFT_DB)
        changes["si_isolation_db"] = max(0.0, isolation_db)
    if rng.random() < 0.85:
        changes["delay_spread_s"] = 10 ** rng.uniform(*LOG10_DELAY_SPREAD_S)
    return changes


def _other_cell(scenario: Scenario, rng: np.random.Generator) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    if rng.random() < 0.8:
        factors = SIZE_FACTORS[rng.integers(len(SIZE_FACTORS))]
        for (name, size), factor in zip(scenario.sizes._asdict().items(), factors, strict=True):
            changes[name] = _scaled(size, factor)
    if rng.random() < 0.5:
        changes |= {"downlink_weight": "random", "uplink_weight": "random"}
    if rng.random() < 0.3:
        changes["bs_power_dbm"] = scenario.bs_power_dbm + rng.uniform(*BS_POWER_SHIFT_DB)
        isolation_db = scenario.si_isolation_db + rng.uniform(*CELL_ISOLATION_SHIFT_DB)
        changes["si_isolation_db"] = max(0.0, isolation_db)
    return changes


def intervals_drawn(scenario: Scenario, settings: Mapping[str, Any]) -> dict[str, Interval]:
    """Where `randomize` draws each keyword that it changes."""
    own, (cell_may_vary, channel_may_vary) = scenario.keywords(), may_vary(scenario, settings)

    def shifted(name: str, shift: Interval, floor: float = -np.inf) -> dict[str, Interval]:
        return {name: (max(floor, own[name] + shift[0]), max(floor, own[name] + shift[1]))}

    intervals: dict[str, Interval] = {}
    if channel_may_vary and settings.get("other_channels"):
        least_m, most_m = (
            max(own["outer_radius_m"] * 10**power, own["inner_radius_m"])
            for power in LOG10_RADIUS_FACTOR
        )
        intervals |= {
            "path_loss_exponent": PATH_LOSS_EXPONENT,
            "outer_radius_m": (least_m, most_m),
            "shadowing_db": SHADOWING_DB,
            "delay_spread_s": (10 ** LOG10_DELAY_SPREAD_S[0], 10 ** LOG10_DELAY_SPREAD_S[1]),
            **shifted("bs_antenna_gain_dbi", ANTENNA_GAIN_SHIFT_DB),
            **shifted("noise_dbm", NOISE_SHIFT_DB),
            **shifted("si_isolation_db", CHANNEL_ISOLATION_SHIFT_DB, floor=0.0),
        }
    if cell_may_vary and settings.get("other_cells"):
        for name, factors in zip(Sizes._fields, zip(*SIZE_FACTORS, strict=True), strict=True):
            intervals[name] = _scaled(own[name], min(factors)), _scaled(own[name], max(factors))
        intervals |= {
            "downlink_weight": (0.0, 1.0),
            "uplink_weight": (0.0, 1.0),
            **shifted("bs_power_dbm", BS_POWER_SHIFT_DB),
            **shifted("si_isolation_db", CELL_ISOLATION_SHIFT_DB, floor=0.0),  # the wider one
        }
    if channel_may_vary and settings.get("other_conditions"):
        for name, interval in _condition_intervals(scenario).items():
            ends = interval + intervals.get(name, ())
            intervals[name] = min(ends), max(ends)
    return intervals


def _scaled(size: int, factor: float) -> int:
    return max(1, round(size * factor))
