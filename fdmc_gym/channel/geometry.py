"""Where the users stand, and the mean gains that follow from it."""

import math
from typing import Any

import numpy as np

from ..parameters import Scenario
from ..parameters.placement import own_loss_db
from ..sizes import pack
from ..units import db_to_ratio
from .fading import Streams

MAX_MEAN_GAIN = 1e26  # 1/W; leaves room under the largest valid gain for fading and report errors


def drop_users(scenario: Scenario, streams: Streams, count: int) -> np.ndarray:
    """Positions x + iy in metres, uniform over the ring's area: (B, count)."""
    uniform = np.array([rng.random((2, count)) for rng in streams])
    inner, outer = scenario.inner_radius_m**2, scenario.outer_radius_m**2
    return np.sqrt(inner + (outer - inner) * uniform[:, 0]) * np.exp(2j * np.pi * uniform[:, 1])


def path_gain(scenario: Scenario, distance_m: Any) -> Any:
    """Path gain over the noise power, in 1/W. Distances under 1 m count as 1 m."""
    if scenario.path_loss_db is not None:
        loss_db = own_loss_db(scenario.path_loss_db, np.array(np.maximum(distance_m, 1.0), ndmin=1))
        gain = np.minimum(db_to_ratio(-loss_db) / scenario.noise_w, 2 * MAX_MEAN_GAIN)
        return gain.reshape(np.shape(distance_m))
    if scenario.path_loss_at_1m_db is None:
        gain_at_1m = (scenario.wavelength_m / (4 * math.pi)) ** 2
    else:
        gain_at_1m = db_to_ratio(-scenario.path_loss_at_1m_db)
    spreading = np.maximum(distance_m, 1.0) ** -scenario.path_loss_exponent
    return gain_at_1m / scenario.noise_w * spreading


def peak_mean_gain(scenario: Scenario) -> float:
    """The largest mean gain that any drop can have, before shadowing."""
    nearest_m = scenario.inner_radius_m * (scenario.user_positions_m is None)
    to_bs = path_gain(scenario, nearest_m) * db_to_ratio(scenario.bs_antenna_gain_dbi)
    return float(max(to_bs, path_gain(scenario, 0.0), scenario.mean_si_gain))


def mean_gains(scenario: Scenario, positions_m: np.ndarray, streams: Streams) -> np.ndarray:
    """Each link's gain without fading, packed: (B, L)."""
    k = scenario.n_downlink
    to_bs = path_gain(scenario, np.abs(positions_m)) * db_to_ratio(scenario.bs_antenna_gain_dbi)
    cross = path_gain(scenario, np.abs(positions_m[:, k:, None] - positions_m[:, None, :k]))
    gain = pack(to_bs[:, :k], to_bs[:, k:], cross, np.full(len(streams), scenario.mean_si_gain))
    normal = np.array([rng.standard_normal(gain.shape[1] - 1) for rng in streams])
    gain[:, :-1] = shadowed(scenario, gain[:, :-1], normal)
    return gain


def shadowed(scenario: Scenario, gain: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """`normal` is drawn even when unused, so that turning shadowing on leaves the fading alone."""
    if not scenario.shadowing_db:
        return gain
    return np.minimum(gain * db_to_ratio(scenario.shadowing_db * normal), MAX_MEAN_GAIN)
