import numpy as np
import pytest

from helpers import TINY, make

BITS_PER_RATE = 4 * 78e3 * 1e-3


def play(env, seed, action=None):
    env.reset(seed=seed)
    env.action_space.seed(seed)
    for _ in range(env.scenario.episode_slots):
        _, reward, _, _, info = env.step(env.action_space.sample() if action is None else action)
        yield reward, info, np.r_[env.slot.downlink_weight, env.slot.uplink_weight]


def test_the_fair_return_is_the_utility_of_the_average_rates():
    rewards, infos, weights = zip(*play(make("FDMC-Fair-v0", **TINY), seed=0), strict=True)
    average = np.mean([np.r_[i["downlink_rate"], i["uplink_rate"]] for i in infos], axis=0)
    assert sum(rewards) == pytest.approx(np.log1p(average / 1e-3).mean())
    assert weights[-1] == pytest.approx((average.min() + 1e-3) / (average + 1e-3))


@pytest.mark.parametrize("seed", range(3))
def test_traffic_is_delivered_dropped_or_queued(seed):
    env = make("FDMC-Traffic-v0", **TINY, buffer_bits=4000)
    total_reward = 0.0
    for reward, info, weight in play(env, seed):
        total_reward += reward
        queued = info["queued_bits"]
        assert info["arrived_bits"] == pytest.approx(
            info["delivered_bits"] + info["dropped_bits"] + queued
        )
        assert queued.max() <= 4000
        assert weight * queued.max() == pytest.approx(queued)
    assert total_reward * BITS_PER_RATE == pytest.approx(info["delivered_bits"].sum())
    assert info["dropped_bits"].sum() > 0 and info["delivered_bits"].sum() > 0


def test_unserved_traffic_is_dropped_at_its_deadline_and_arrives_at_the_stated_load():
    env = make("FDMC-Traffic-v0", **TINY, episode_slots=4000, buffer_bits=10**9)
    infos = [info for _, info, _ in play(env, 0, -np.ones(env.action_space.shape))]
    assert np.array_equal(infos[50]["dropped_bits"], infos[40]["arrived_bits"])
    assert infos[-1]["arrived_bits"].sum() / 4000 / BITS_PER_RATE == pytest.approx(6, rel=0.1)


def test_traffic_that_is_served_at_once_waits_one_slot():
    env = make("FDMC-Traffic-v0", n_downlink=1, n_uplink=1, outer_radius_m=30, load_bps_hz=0.3)
    action = np.tile([0, 0, 0, -1], 64)
    *_, (_, info, _) = play(env, 0, action)
    assert info["delay_bit_seconds"][0] / info["delivered_bits"][0] == pytest.approx(1e-3)


def test_channel_reports_and_demand_combine_without_moving_each_other():
    plain, mixed = (
        make("FDMC-Mobile-v0", **TINY),
        make("FDMC-Mobile-v0", **TINY, demand="traffic", report_delay_slots=1),
    )
    for env in (plain, mixed):
        list(play(env, seed=5))
    assert np.array_equal(plain.slot.cross_gain, mixed.slot.cross_gain)
