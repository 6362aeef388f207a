"""Keywords in the wrong unit get a warning that names the likely cause, and others get none."""

import numpy as np
import pytest

from fdmc_gym import record_trace
from helpers import IDS, NETWORK, TINY, make

XY = np.array([[100, 0], [0, -200], [30, 40], [-300, 400], [5, 0]])
MOVING = {"speed_kmh": 3}


def in_sector(degrees, radius_m=500):
    def positions_m(rng):
        angle, distance_m = np.radians(degrees) * rng.random(5), radius_m * np.sqrt(rng.random(5))
        return np.c_[distance_m * np.cos(angle), distance_m * np.sin(angle)]

    return positions_m


def macro_db(distance_km):
    return 128.1 + 37.6 * np.log10(np.maximum(distance_km, 0.035))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"user_positions_m": XY / 1000}, "kilometres"),
        ({"user_positions_m": XY / 1000, "path_loss_db": macro_db}, "kilometres"),
        ({"user_positions_m": np.add(XY / 111e3, [48.14, 11.58])}, "degrees of latitude"),
        ({"user_positions_m": np.add(XY, [5e5, 2e5])}, "map coordinates"),
        ({"user_positions_m": lambda rng: rng.uniform(0, 500, (5, 2))}, "in a corner"),
        ({"inner_radius_m": 0.03, "outer_radius_m": 0.6}, "kilometres"),
        ({"path_loss_db": lambda d: 1e-4 * d**-3.6}, "linear gain"),
        ({"path_loss_db": lambda d: d**3.6}, "a ratio"),
        ({"path_loss_db": macro_db}, "formula for kilometres"),
        ({"path_loss_db": lambda d: 32.45 + 20 * np.log10(2500 * d)}, "formula for kilometres"),
        ({"path_loss_at_1m_db": 128.1}, "loss at 1 km"),
        ({"path_loss_at_1m_db": 1e-4}, "linear gain"),
        ({"uplink_power_dbm": 0.2}, "watts"),
        ({"uplink_power_dbm": [0.1, 0.2, 0.2]}, "watts"),
        ({"noise_dbm": 3e-16}, "watts"),
        ({"noise_dbm": 96}, "minus sign"),
        ({"noise_dbm": -174}, "dBm/Hz"),
        ({"report_error_db": 0.1}, "a ratio"),
        ({"subcarrier_bandwidth_hz": 15}, "kilohertz"),
        ({"subcarrier_bandwidth_hz": 780e3}, "under the thermal floor by 9.9 dB.* to -115.1 plus"),
        ({"carrier_frequency_hz": 2.5e6}, "kilohertz"),
        ({"slot_duration_s": 0.5} | MOVING, "milliseconds"),
        ({"delay_spread_s": 1e-4}, "milliseconds"),
        ({"env_id": NETWORK, "path_loss_db": macro_db}, "formula for kilometres"),
    ],
)
def test_a_likely_mistake_gets_one_warning_that_names_it(keywords, cause):
    with pytest.warns(UserWarning, match=cause) as caught:
        make(**TINY, **keywords)
    assert len(caught) == 1 and str(caught[0].message).split()[0] in keywords


@pytest.mark.parametrize(
    "keywords",
    [{"carrier_frequency_hz": 2.5}, {"delay_spread_s": 100}, {"uplink_power_dbm": 200}, {"evm": 3}],
)
def test_a_mistake_that_leaves_the_range_is_an_error(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        make(**keywords)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "keywords",
    [
        *({"env_id": env_id} for env_id in IDS),
        {"user_positions_m": XY},
        {"user_positions_m": XY / 50},  # a room
        {"user_positions_m": XY * 60},  # a rural cell
        {"user_positions_m": [[100, 0]] * 5},
        {"user_positions_m": [[50 * user, 0] for user in range(1, 6)]},
        {"user_positions_m": lambda rng: rng.normal([200, 200], 30, (5, 2))},
        {"user_positions_m": lambda rng: rng.uniform(-250, 250, (5, 2))},
        *({"user_positions_m": in_sector(degrees)} for degrees in (60, 90, 120)),
        {"inner_radius_m": 1, "outer_radius_m": 10},
        {"path_loss_db": lambda d: macro_db(d / 1000) + 20},  # with a wall
        {"path_loss_db": lambda d: 72 + 29.2 * np.log10(np.maximum(d, 10))},  # 28 GHz
        {"path_loss_db": lambda d: 20 * np.log10(d)},
        {"path_loss_db": lambda d: 110},
        {"path_loss_db": lambda d: np.where(d < 400, 90, np.inf)},
        {"bs_power_dbm": 0, "uplink_power_dbm": [0, 0.5, -np.inf], "noise_dbm": -140},
        {"subcarrier_bandwidth_hz": 15e3},
        {"subcarrier_bandwidth_hz": 180e3, "noise_dbm": -121.4},
        {"carrier_frequency_hz": 28e9, "slot_duration_s": 1.25e-4, "delay_spread_s": 5e-6} | MOVING,
        {"slot_duration_s": 0.1} | MOVING,
    ],
)
def test_an_ordinary_scenario_gets_no_warning(keywords):
    assert make(**TINY, **keywords).scenario


@pytest.mark.filterwarnings("error")
def test_a_trace_of_gains_has_its_own_noise_at_any_bandwidth(tmp_path):
    record_trace(make(**TINY, episode_slots=2), tmp_path / "gains.npz")
    assert make(trace=tmp_path / "gains.npz", subcarrier_bandwidth_hz=780e3).scenario.trace
