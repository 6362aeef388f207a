"""The range of scenarios that a checkpoint was trained on, and what of a scenario lies outside it.

The range is the scenario's own keywords, and an interval for each one that training varied. A
checkpoint records those intervals. Weights that a run started from do not count, since further
training forgets their range.

A trace has no path loss or noise to compare, so it is judged by its **level**: the median gain of
the links to and from the base station, over the noise, in dB of 1/W.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, replace
from itertools import product
from typing import Any

import numpy as np

from fdmc_gym.channel.geometry import path_gain
from fdmc_gym.link.shannon import LINK_RANGES
from fdmc_gym.scenario import NetworkScenario, Scenario
from fdmc_gym.scenario.idle_keywords import FADING, GEOMETRY

from .checkpoint import Checkpoint
from .domain_randomization import Interval, intervals_drawn

RANGE_KEY, LEVEL = "trained_range", "gain_level_db"
# The objective and the link have a note of their own, and a network's `reward` changes no action.
NOT_COMPARED = ("objective", "averaging_slots", "link", *LINK_RANGES, "si_leakage_db", "reward")
OWN_CHANNEL = ("trace", "user_positions_m", "path_loss_db")  # described by their digests
SETS_THE_LEVEL = (*GEOMETRY, "noise_dbm", "carrier_frequency_hz")
REPLACED_BY_A_TRACE = (*OWN_CHANNEL, *SETS_THE_LEVEL, "fading", *FADING)
LEVEL_MARGIN_DB = 6.0  # about what the median user of one drop differs by from that of all drops


def unlike_training(checkpoint: Checkpoint, scenario: Scenario, names: Iterable[str]) -> list[str]:
    """Those of these entries of a description whose values training never showed."""
    now, intervals = scenario.describe(), checkpoint.about.get(RANGE_KEY, {})
    differences = checkpoint.differences(scenario, names)
    return [name for name in differences if not _is_within(now.get(name), intervals.get(name))]


def outside_range(checkpoint: Checkpoint, scenario: Scenario) -> dict[str, str]:
    """For each keyword that lies outside the checkpoint's range, that range in words."""
    was = _with_defaults(checkpoint.about["scenario"])
    now = _with_defaults(json.loads(json.dumps(scenario.describe())))
    intervals = checkpoint.about.get(RANGE_KEY)
    if intervals is None:
        intervals = _range_of_older_file(checkpoint, was)

    outside = {}
    for name in _compared(checkpoint, scenario):
        interval = (0, 1) if was[name] == "random" else intervals.get(name)
        if now[name] != was[name] and not _is_within(now[name], interval):
            outside[name] = _in_words(name, was[name], interval)
    if scenario.cell_axis not in ((), (1,)) and not checkpoint.is_for_networks:
        outside["n_cells"] = "1"
    if was["trace"] != now["trace"]:
        level, interval = _level_db(scenario), intervals.get(LEVEL)
        if scenario.trace is None or interval is None:
            outside["the channel"] = "another"
        elif not _is_within(level, interval):
            name = f"the trace's median gain of {level:.0f} dB per watt"
            outside[name] = "{:.0f} to {:.0f}".format(*interval)
    return outside


def _compared(checkpoint: Checkpoint, scenario: Scenario) -> Iterator[str]:
    """The keywords that bear on how the agent plays in this scenario."""
    skipped = set(NOT_COMPARED)
    if scenario.trace or checkpoint.about["scenario"].get("trace"):
        skipped.update(REPLACED_BY_A_TRACE, scenario.trace.unused if scenario.trace else ())
    if not checkpoint.objective_features:  # it has no sense of the episode's progress
        skipped.add("episode_slots")
    if scenario.is_memoryless:  # a slot is then like any other, however fast the channel changes
        skipped.update(("speed_kmh", "slot_duration_s"))
    kind = type(scenario) if checkpoint.is_for_networks else Scenario
    return (field.name for field in fields(kind) if field.name not in skipped)


def trained_range(scenario: Scenario, settings: Mapping[str, Any]) -> dict[str, Interval]:
    """What a checkpoint records: the interval of each keyword that varies, and of the level."""
    intervals = intervals_drawn(scenario, settings)
    if scenario.user_positions_m is not None and scenario.trace is None:
        return intervals  # the radii do not say where such users are, so the level is not known
    # The level rises or falls with each keyword, so its extremes are at corners of the range.
    varied = {name: intervals[name] for name in SETS_THE_LEVEL if name in intervals}
    corners = (dict(zip(varied, values, strict=True)) for values in product(*varied.values()))
    levels = [_level_db(scenario, **corner) for corner in ({}, *corners)]
    return intervals | {LEVEL: (min(levels) - LEVEL_MARGIN_DB, max(levels) + LEVEL_MARGIN_DB)}


def _range_of_older_file(checkpoint: Checkpoint, was: Mapping[str, Any]) -> dict[str, Interval]:
    """From its settings. No release before the record varied a scenario with memory."""
    if any(was[name] for name in OWN_CHANNEL):
        return {}
    # The description's objective cannot be made again, so the default stands in for it.
    names = {field.name for field in fields(Scenario)} - set(NOT_COMPARED)
    cell = Scenario(**{name: was[name] for name in names})
    has_memory = checkpoint.objective_features or checkpoint.is_coded or checkpoint.is_for_networks
    settings = {} if has_memory else dict(checkpoint.about["settings"])
    if isinstance(was.get("minimum_rate_bps_hz"), list):
        settings["other_cells"] = 0
    return trained_range(cell, settings)


def _level_db(scenario: Scenario, **changes: float) -> float:
    """Of a trace, or else of the model with these changes. Shadowing does not move a median."""
    if scenario.trace is not None:
        direct = scenario.trace.gains[..., : scenario.sizes.n_users]
        return _db(np.median(direct.mean(axis=1, dtype=np.float64)))  # the band's mean evens fades
    # A corner may lie past a keyword's limits, so the two that are plain sums in dB stay apart.
    antenna_db = changes.pop("bs_antenna_gain_dbi", scenario.bs_antenna_gain_dbi)
    more_noise_db = changes.pop("noise_dbm", scenario.noise_dbm) - scenario.noise_dbm
    radii_m = scenario.inner_radius_m, changes.pop("outer_radius_m", scenario.outer_radius_m)
    median_distance_m = np.hypot(*radii_m) / np.sqrt(2)  # half of the ring's area is nearer
    model = replace(scenario, **changes) if changes else scenario  # type: ignore[arg-type]
    return _db(path_gain(model, median_distance_m)) + antenna_db - more_noise_db


def _db(gain: Any) -> float:
    return float(10 * np.log10(max(gain, 1e-30)))


def _with_defaults(description: Mapping[str, Any]) -> dict[str, Any]:
    """A description leaves some keywords out at their defaults."""
    return {field.name: field.default for field in fields(NetworkScenario)} | dict(description)


def _is_within(value: Any, interval: Interval | None) -> bool:
    """For a number or a list of numbers. Random weights are uniform from 0 to 1."""
    values = [0, 1] if value == "random" else value if isinstance(value, list | tuple) else [value]
    return interval is not None and all(
        isinstance(own, int | float) and interval[0] <= own <= interval[1] for own in values
    )


def _in_words(name: str, value: Any, interval: Interval | None) -> str:
    if name in OWN_CHANNEL:
        return "another" if value else "None"
    own = f"{value:g}" if isinstance(value, float) else str(value)
    if isinstance(value, list):
        own = "a value for each user"
    if interval is None:
        return own
    span = "{:.4g} to {:.4g}".format(*interval)
    return span if _is_within(value, interval) else f"{own}, or {span}"
