"""Users' own positions and path loss, and keywords that cannot act."""

import math
import warnings

import gymnasium as gym
import numpy as np
import pytest

from fdmc_gym import record_trace
from helpers import NETWORK, TINY, board, make

XY = np.array([[100, 0], [0, -200], [30, 40], [-300, 400], [0.5, 0]])
GLOBAL_NORMAL = np.random.normal


def loss_db(distance_m):
    return 30 + 25 * np.log10(distance_m)


def test_the_gains_follow_from_the_positions_and_the_loss():
    env = make(**TINY, user_positions_m=XY, path_loss_db=loss_db, fading="none")
    env.reset(seed=0)

    def gain(offset_m, antenna_db):
        distance_m = np.maximum(np.linalg.norm(offset_m, axis=-1), 1)
        return 10 ** ((antenna_db - loss_db(distance_m) + 125 + 30) / 10)

    assert env.user_positions_m == pytest.approx(XY)
    assert env.slot.downlink_gain[0] == pytest.approx(gain(XY[:2], 10), rel=1e-5)
    assert env.slot.uplink_gain[0] == pytest.approx(gain(XY[2:], 10), rel=1e-5)
    assert env.slot.cross_gain[0] == pytest.approx(gain(XY[2:, None] - XY[:2], 0), rel=1e-5)


@pytest.mark.parametrize("env_id", ["FDMC-v0", NETWORK])
def test_our_own_loss_as_a_function_of_one_number_gives_the_same_channel(env_id):
    ours = make(env_id, **TINY, path_loss_at_1m_db=30, path_loss_exponent=2.5)
    theirs = make(env_id, **TINY, path_loss_db=lambda d: 30 + 25 * math.log10(d))
    assert theirs.reset(seed=0)[0] == pytest.approx(ours.reset(seed=0)[0], rel=1e-5)


def line_of_sight_db(distance_m):
    return 50 + 20 * np.log10(distance_m)


@pytest.mark.parametrize("env_id", ["FDMC-v0", NETWORK])
@pytest.mark.parametrize(("of_all", "of_each"), [(np.max, np.maximum), (np.min, np.minimum)])
@pytest.mark.parametrize("rest", [lambda d: 0, lambda d: 0.01 * d], ids=["alone", "in a sum"])
def test_a_function_for_one_distance_gives_each_link_its_own_loss(env_id, of_all, of_each, rest):
    def for_one(d):
        return of_all([line_of_sight_db(d), 10 * np.log10(d) + loss_db(d)]) + rest(d)

    def for_arrays(d):
        return of_each(line_of_sight_db(d), 10 * np.log10(d) + loss_db(d)) + rest(d)

    one, arrays = (make(env_id, **TINY, path_loss_db=f) for f in (for_one, for_arrays))
    assert one.reset(seed=0)[0] == pytest.approx(arrays.reset(seed=0)[0], rel=1e-6)


def test_a_function_that_takes_only_arrays_is_called_a_few_times_for_each_drop():
    sizes = []

    def for_arrays(distance_m):
        sizes.append(len(distance_m))
        distance_m[distance_m < 10] = 10
        return loss_db(distance_m)

    env = make(path_loss_db=for_arrays)
    sizes.clear()
    env.reset(seed=0)
    assert 0 < len(sizes) <= 6


def test_positions_that_were_read_give_the_same_episode():
    dropped = make(**TINY)
    observation, _ = dropped.reset(seed=4)
    placed = make(**TINY, user_positions_m=dropped.user_positions_m)
    assert np.array_equal(placed.reset(seed=4)[0], observation)


def test_a_function_places_the_users_anew_for_each_seeded_episode():
    keywords = TINY | {"user_positions_m": lambda rng: rng.uniform(-99, 99, (5, 2))}
    envs, env = gym.make_vec("FDMC-v0", 2, **keywords), make(**keywords)
    envs.reset(seed=0)
    env.reset(seed=1)
    first, second = envs.get_attr("user_positions_m")
    assert np.array_equal(second, env.user_positions_m) and not np.array_equal(first, second)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"user_positions_m": XY[:4]}, "each of 5 users"),
        ({"user_positions_m": XY.T}, r"shape \(users, 2\)"),
        ({"user_positions_m": lambda rng: XY * np.nan}, "user_positions_m"),
        ({"path_loss_db": lambda d: -loss_db(d)}, "loss of 0 dB or more"),
        ({"path_loss_db": lambda d: d * np.nan}, "loss of 0 dB or more"),
        ({"user_positions_m": np.add(XY, [5e5, 4e6])}, "subtract the station's own position"),
        ({"user_positions_m": lambda rng: GLOBAL_NORMAL(XY)}, "generator that it is given"),
        ({"user_positions_m": lambda _: np.random.default_rng().normal(XY)}, "would not repeat"),
        ({"path_loss_db": lambda d: GLOBAL_NORMAL(loss_db(d))}, "set shadowing_db"),
        ({"path_loss_db": 100}, "function of the distance"),
        ({"env_id": NETWORK, "user_positions_m": XY}, "does not apply to a network"),
    ],
)
def test_what_cannot_be_a_placement_is_refused(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(**TINY, **keywords)


@pytest.fixture
def trace(tmp_path):
    record_trace(gym.make("FDMC-v0", **TINY, episode_slots=6), tmp_path / "gains.npz")
    return tmp_path / "gains.npz"


@pytest.mark.parametrize(
    ("beside", "idle"),
    [
        ({"trace": True}, {"si_residual_db": -60}),
        ({"trace": True}, {"noise_dbm": -100}),
        ({"trace": True}, {"speed_kmh": 3}),
        ({"trace": True}, {"shadowing_db": 8}),
        ({"fading": "none"}, {"delay_spread_s": 1e-7}),
        ({"user_positions_m": XY}, {"outer_radius_m": 100}),
        ({"path_loss_db": loss_db}, {"path_loss_exponent": 2}),
        ({"path_loss_at_1m_db": 40}, {"carrier_frequency_hz": 28e9}),
        ({}, {"slot_duration_s": 0.5}),
        ({"objective": "traffic", "burst_share": 1}, {"burst_slots": 9}),
    ],
)
def test_a_keyword_that_cannot_act_warns_and_stays_out_of_the_caption(beside, idle, trace):
    keywords = (
        TINY | {"episode_slots": 2} | beside | {"trace": trace if "trace" in beside else None}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        (without,) = board("greedy", keywords=keywords, bound=False).rows
    with pytest.warns(UserWarning, match=f"{next(iter(idle))} has no effect"):
        (row,) = board("greedy", keywords=keywords | idle, bound=False).rows
    assert (row["score"], row["protocol"]) == (without["score"], without["protocol"])


@pytest.mark.filterwarnings("error")
def test_an_ids_own_value_and_what_a_forecast_reads_get_no_warning(trace):
    assert make("FDMC-Paper-v0", trace=trace, si_isolation_db=0).scenario.trace
    assert make("FDMC-Mobile-v0", trace=trace, speed_kmh=3).scenario.speed_kmh == 3


@pytest.mark.parametrize("build", [make, lambda: gym.make_vec("FDMC-Small-v0", 2)])
def test_the_scenario_cannot_be_replaced(build):
    with pytest.raises(AttributeError, match="Make a new environment"):
        build().scenario = make(bs_power_dbm=10).scenario
