"""Keywords that are valid, but look as if they were given in another unit or from another origin.

Such a scenario runs and gives scores, so only a warning can tell the user. Each threshold lies
outside what studies of radio cells use on purpose.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..parameters import Scenario
from ..parameters.placement import own_loss_db, sample_drops_m

THERMAL_NOISE_DBM_PER_HZ = -174.0  # at 290 K
NOISE_TOLERANCE_DB = 0.5  # for a floor that was rounded to whole decibels
SMALLEST_CELL_M = 5.0
MOST_LOSS_AT_1M_DB = 90.0  # free space loses this much in 1 m only at 750 GHz

# Values strictly between these two, and what they look like.
SUSPECT_RANGES: dict[str, Sequence[tuple[float, float, str]]] = {
    "bs_power_dbm": [(0, 1, "watts. One watt is 30 dBm")],
    "uplink_power_dbm": [(0, 1, "watts. 0.2 W is 23 dBm")],
    "noise_dbm": [
        (0, 1, "watts. 1e-15 W is -120 dBm"),
        (60, math.inf, "a noise power without its minus sign"),
        (-175, -160, "a density in dBm/Hz. Add 10 log10(subcarrier_bandwidth_hz) to that"),
    ],
    "report_error_db": [(0, 1, "a ratio. A tenth is -10 dB")],
    "carrier_frequency_hz": [(0, 1e7, "kilohertz. 2.5 GHz is 2.5e9")],
    "subcarrier_bandwidth_hz": [(0, 1e3, "kilohertz or megahertz. 15 kHz is 15e3")],
    "slot_duration_s": [(0.1, math.inf, "milliseconds. 0.5 ms is 5e-4")],
    "delay_spread_s": [(5e-5, math.inf, "milliseconds. 100 ns is 1e-7")],
    "outer_radius_m": [(0, SMALLEST_CELL_M, "kilometres")],
    "path_loss_at_1m_db": [
        (0, 1, "a linear gain. A gain of 1e-4 is a loss of 40 dB"),
        (
            MOST_LOSS_AT_1M_DB,
            math.inf,
            "the loss at 1 km. Subtract 30 path_loss_exponent from that",
        ),
    ],
}


def unit_mistakes(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Each suspect keyword, and the rest of a sentence about it."""
    for name, ranges in SUSPECT_RANGES.items():
        if (given := getattr(scenario, name)) is None:
            continue
        values = np.ravel(given)
        for low, high, likely in ranges:
            if ((low < values) & (values < high)).all():
                yield name, f"is {values[0]:g}, which looks like {likely}."
    if mistake := _bandwidth_mistake(scenario):
        yield "subcarrier_bandwidth_hz", mistake

    farthest_m = scenario.outer_radius_m
    if scenario.user_positions_m is not None:
        positions_m = np.unique(sample_drops_m(scenario.user_positions_m, scenario.sizes.n_users))
        farthest_m = np.abs(positions_m).max()
        if mistake := _positions_mistake(positions_m):
            yield "user_positions_m", mistake
            return  # the path loss cannot be judged at such distances
    is_judged = scenario.path_loss_db is not None and farthest_m >= SMALLEST_CELL_M
    if is_judged and (mistake := _path_loss_mistake(scenario, farthest_m)):
        yield "path_loss_db", mistake


def _bandwidth_mistake(scenario: Scenario) -> str | None:
    """The noise is a keyword of its own, so it does not grow with the bandwidth."""
    bandwidth_hz = scenario.subcarrier_bandwidth_hz
    if bandwidth_hz == Scenario.subcarrier_bandwidth_hz:
        return None
    if scenario.trace is not None and "noise_dbm" in scenario.trace.unused:
        return None  # its gains are already over a noise that we do not know
    floor_dbm = THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(bandwidth_hz)
    if scenario.noise_dbm >= floor_dbm - NOISE_TOLERANCE_DB:
        return None
    return (
        f"is {bandwidth_hz:g}, which puts noise_dbm={scenario.noise_dbm:g} under the thermal floor "
        f"by {floor_dbm - scenario.noise_dbm:.1f} dB. Both are for one subcarrier, and the noise "
        f"does not follow the bandwidth. Set noise_dbm to {floor_dbm:.1f} plus the noise figure."
    )


def _positions_mistake(positions_m: np.ndarray) -> str | None:
    """Of distinct positions x + iy."""
    x, y, distance_m = positions_m.real, positions_m.imag, np.abs(positions_m)
    spread_m = max(np.ptp(x), np.ptp(y))
    advice = "It must hold metres, with the base station at the origin."
    if 0 < distance_m.max() < SMALLEST_CELL_M:
        return (
            f"has every user within {distance_m.max():.2g} m of the base station, which looks "
            f"like kilometres. {advice}"
        )
    if 0 < spread_m < 0.2 and max(np.abs(x).max(), np.abs(y).max()) <= 180:
        return (
            f"has all users within {spread_m:.2g} m of each other, which looks like degrees of "
            f"latitude and longitude. {advice}"
        )
    if distance_m.min() > 5e3 and 0 < 5 * spread_m < distance_m.min():
        return (
            f"has all users close together, {distance_m.min() / 1e3:.0f} km from the origin, which "
            f"looks like map coordinates. {advice}"
        )
    if _fill_a_square_from_its_corner(x, y):
        return f"fills a square that has the origin, and so the base station, in a corner. {advice}"
    return None


def _fill_a_square_from_its_corner(x: np.ndarray, y: np.ndarray) -> bool:
    """As draws from 0 to a side do. A sector differs: no user is much further than its radius."""
    side = max(x.max(), y.max())
    starts_at_origin = all(0 <= axis.min() < 0.2 * side for axis in (x, y))
    reaches_far_corner = np.hypot(x, y).max() > 1.1 * side
    return len(x) >= 10 and starts_at_origin and reaches_far_corner


def _path_loss_mistake(scenario: Scenario, farthest_m: float) -> str | None:
    half_way_db, loss_db = own_loss_db(scenario.path_loss_db, np.array([0.5, 1]) * farthest_m)
    found = f"gives {loss_db:.4g} at {farthest_m:.4g} m"
    if loss_db < min(half_way_db, 1):
        return (
            f"{found}, and more nearer by, which looks like a linear gain. "
            "It must return the loss in dB: -10 log10(gain)."
        )
    if not math.isfinite(loss_db):
        return None  # a link out of range
    if loss_db > 1000 and loss_db > 1.5 * half_way_db:
        return f"{found}, which looks like a ratio. It must return the loss in dB: 10 log10(ratio)."

    # A function may hold its loss constant near the station, so follow its slope back to 1 m.
    slope_db = (loss_db - half_way_db) / math.log10(2)  # for each decade
    at_1m_db = loss_db - slope_db * math.log10(farthest_m)
    if slope_db > 10 and at_1m_db > MOST_LOSS_AT_1M_DB:
        return (
            f"{found}, which looks like a formula for kilometres. "
            "It is given metres, so divide the distance by 1000."
        )
    return None
