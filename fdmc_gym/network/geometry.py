"""Hexagonal cells with wrap-around: where everyone stands, and the mean gains between them."""

import numpy as np

from ..channel.geometry import MAX_MEAN_GAIN, drop_users, path_gain, shadowed
from ..units import db_to_ratio
from .parameters import APOTHEM, RINGS_OF_CELLS, NetworkScenario

DIRECTIONS = np.exp(1j * np.pi / 3 * np.arange(6))  # to the six neighbours, across the sides


def spacing_m(scenario: NetworkScenario) -> float:
    """Between neighbouring base stations."""
    return 2 * APOTHEM * scenario.outer_radius_m


def base_stations(scenario: NetworkScenario) -> np.ndarray:
    """Positions x + iy in metres, (C,): the centre, then each ring anticlockwise from the east."""
    places = [0j] + [
        (ring + step * DIRECTIONS[2]) * direction
        for ring in range(1, 1 + RINGS_OF_CELLS[scenario.n_cells])
        for direction in DIRECTIONS
        for step in range(ring)
    ]
    return spacing_m(scenario) * np.array(places)


def wrapped_distance_m(scenario: NetworkScenario, offset_m: np.ndarray) -> np.ndarray:
    """The shortest distance over the network and its six copies. A lone cell has no copies."""
    distance_m = np.abs(offset_m)
    if rings := RINGS_OF_CELLS[scenario.n_cells]:
        for copy_m in spacing_m(scenario) * (rings + 1 + rings * DIRECTIONS[1]) * DIRECTIONS:
            np.minimum(distance_m, np.abs(offset_m - copy_m), out=distance_m)
    return distance_m


def drop_in_hexagons(scenario: NetworkScenario, rng: np.random.Generator) -> np.ndarray:
    """Positions, uniform over each hexagon outside the inner radius: (C, U)."""
    count = scenario.n_cells * scenario.sizes.n_users
    places = np.empty(0, dtype=complex)
    while len(places) < count:  # drop over the ring through the corners, and keep what is inside
        (ring,) = drop_users(scenario, [rng], count)
        reach_m = (ring[:, None] * DIRECTIONS).real.max(axis=1)
        places = np.append(places, ring[reach_m <= APOTHEM * scenario.outer_radius_m])
    return base_stations(scenario)[:, None] + places[:count].reshape(scenario.n_cells, -1)


def mean_gains(
    scenario: NetworkScenario, positions_m: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each link's gain without fading: (C, 1 + J, C, 1 + K)."""
    k, stations_m = scenario.n_downlink, base_stations(scenario)[:, None]
    transmitters_m = np.hstack([stations_m, positions_m[:, k:]])
    receivers_m = np.hstack([stations_m, positions_m[:, :k]])
    distance_m = wrapped_distance_m(scenario, transmitters_m[..., None, None] - receivers_m)
    gain = path_gain(scenario, distance_m)
    antenna = db_to_ratio(scenario.bs_antenna_gain_dbi)
    gain[:, 0] *= antenna
    gain[..., 0] *= antenna
    gain[:, 0, :, 0] *= db_to_ratio(-scenario.bs_to_bs_isolation_db)
    gain = shadowed(scenario, gain, rng.standard_normal(gain.shape))
    np.fill_diagonal(gain[:, 0, :, 0], scenario.mean_si_gain)
    return gain.astype(np.float32)


def check_gain_between_stations(scenario: NetworkScenario) -> None:
    antennas = db_to_ratio(2 * scenario.bs_antenna_gain_dbi - scenario.bs_to_bs_isolation_db)
    if path_gain(scenario, spacing_m(scenario)) * antennas > MAX_MEAN_GAIN:
        raise ValueError(
            f"The mean gain between base stations would exceed {MAX_MEAN_GAIN:g} per watt. "
            "Raise bs_to_bs_isolation_db, or lower bs_antenna_gain_dbi."
        )
