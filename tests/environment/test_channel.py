import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

from fdmc_gym.channel.fading import uniforms
from fdmc_gym.encoding import to_log_scale
from helpers import make, slots_of_episode

AT_100_M = {"inner_radius_m": 100, "outer_radius_m": 100}
MEAN_AT_100_M = 10 ** (52.59 / 10)


def stacked(slots, name):
    return np.array([getattr(slot, name) for slot in slots])


def test_mean_gains_follow_the_link_budget():
    slot = slots_of_episode(make(fading="none", episode_slots=1, **AT_100_M), seed=0)[0]
    assert 10 * np.log10(slot.downlink_gain) == pytest.approx(52.59, abs=0.01)
    assert 10 * np.log10(slot.uplink_gain) == pytest.approx(52.59, abs=0.01)
    assert 10 * np.log10(slot.self_interference_gain) == pytest.approx(35.00, abs=0.01)


def test_links_between_users_have_no_antenna_gain_and_no_distance_under_a_metre():
    env = make(fading="none", episode_slots=1, inner_radius_m=0, outer_radius_m=0.4)
    slot = slots_of_episode(env, seed=0)[0]
    assert 10 * np.log10(slot.cross_gain) == pytest.approx(155 - 40.41, abs=0.01)
    assert slot.downlink_gain == pytest.approx(10 * slot.cross_gain[:, 0])


def test_users_are_uniform_over_the_rings_area():
    env = make(fading="none", n_subcarriers=1, n_downlink=1000, n_uplink=1, episode_slots=1)
    radius_m = 100 * (slots_of_episode(env, seed=0)[0].downlink_gain[0] / MEAN_AT_100_M) ** (
        -1 / 3.6
    )
    assert stats.kstest((radius_m**2 - 30**2) / (600**2 - 30**2), "uniform").pvalue > 0.01


def test_shadowing_is_log_normal():
    env = make(
        fading="none", n_downlink=1000, n_subcarriers=1, episode_slots=1, shadowing_db=8, **AT_100_M
    )
    gain_db = 10 * np.log10(slots_of_episode(env, seed=0)[0].downlink_gain[0])
    assert stats.kstest((gain_db - 52.59) / 8, "norm").pvalue > 0.01


def test_fading_is_independent_rayleigh_and_rician():
    slots = slots_of_episode(make(**AT_100_M), seed=0)
    fading = stacked(slots, "downlink_gain") / MEAN_AT_100_M
    assert stats.kstest(fading.ravel(), "expon").pvalue > 0.01
    for axis in range(3):
        assert abs(np.corrcoef(fading.ravel(), np.roll(fading, 1, axis).ravel())[0, 1]) < 0.02
    factor = 10**0.5
    scaled = stacked(slots, "self_interference_gain").ravel() / 10**3.5 * 2 * (factor + 1)
    assert stats.kstest(scaled, stats.ncx2(2, 2 * factor).cdf).pvalue > 0.01


def mobile_fading(episodes, **keywords):
    env = make("FDMC-Mobile-v0", n_downlink=100, n_uplink=1, **AT_100_M, **keywords)
    drops = [stacked(slots_of_episode(env, seed=seed), "downlink_gain") for seed in range(episodes)]
    return np.array(drops) / MEAN_AT_100_M - 1  # (episodes, T, N, K)


def test_mobile_fading_follows_clarke_at_every_lag():
    fading = mobile_fading(12, n_subcarriers=8, delay_spread_s=None, episode_slots=60)
    doppler_rad = 2 * np.pi * (30 / 3.6) * 2.5e9 / 299_792_458 * 1e-3
    for lag in range(40):  # the powers' covariance is the square of the waves' correlation
        covariance = (fading[:, lag:] * fading[:, : 60 - lag]).mean()
        assert covariance == pytest.approx(j0(doppler_rad * lag) ** 2, abs=0.025)


def test_the_delay_spread_correlates_neighbouring_subcarriers():
    fading = mobile_fading(12, n_subcarriers=16)
    for spacing in range(10):
        covariance = (fading[:, :, spacing:] * fading[:, :, : 16 - spacing]).mean()
        assert covariance == pytest.approx(1 / (1 + (2 * np.pi * 0.078 * spacing) ** 2), abs=0.04)


def reports_and_truth(seed, **keywords):
    env = make("FDMC-Mobile-v0", **AT_100_M, **keywords)
    observation, _ = env.reset(seed=seed)
    pairs = []
    for _ in range(50):
        pairs.append([env.decode_observation(observation).downlink_gain, env.slot.downlink_gain])
        observation = env.step(np.zeros(env.action_space.shape))[0]
    return np.moveaxis(pairs, 1, 0) / MEAN_AT_100_M


def test_reports_are_four_slots_old():
    reports, truth = reports_and_truth(0, report_error_db=None)
    np.testing.assert_allclose(reports[4:], truth[:-4], rtol=1e-5)


def test_reports_are_powers_of_estimates_with_an_error_ten_db_down():
    reports, truth = np.concatenate([reports_and_truth(seed) for seed in range(20)], axis=2)
    noncentral = stats.ncx2(2, 2 * truth[:-4].ravel() / 0.1)
    assert stats.kstest(noncentral.cdf(2 * reports[4:].ravel() / 0.1), "uniform").pvalue > 0.01


def test_uniform_draws_are_numpys_own():
    ours = uniforms([np.random.Generator(np.random.SFC64(0))], 5, (2, 3))[0]
    numpys = np.random.Generator(np.random.SFC64(0)).random((5, 2, 3), dtype=np.float32)
    np.testing.assert_array_equal(ours, numpys)


def test_a_slots_draws_do_not_depend_on_how_many_are_drawn_at_once():
    whole, split = ([np.random.Generator(np.random.SFC64(0))] for _ in range(2))
    in_parts = np.hstack([uniforms(split, n_slots, (3,)) for n_slots in (1, 2, 3)])
    np.testing.assert_array_equal(uniforms(whole, 6, (3,)), in_parts)


def test_a_long_mobile_episode_is_the_one_that_release_1_played():
    envs = gym.make_vec("FDMC-Mobile-v0", 2, episode_slots=150, n_subcarriers=32)
    observations, rewards = [envs.reset(seed=0)[0]], []
    for _ in range(150):
        observation, reward, *_ = envs.step(np.zeros(envs.action_space.shape))
        observations.append(observation)
        rewards.append(reward)
    seen, earned = np.array(observations)[[0, 70, 150], 1, 5], np.array(rewards)[[0, 70, 149], 1]
    assert seen == pytest.approx([0.09619849, 0.58529258, 0.35226291], abs=2e-6)
    assert earned == pytest.approx([7.36005206, 7.61042045, 7.10100325], abs=2e-6)


@pytest.mark.parametrize("keywords", [{}, {"speed_kmh": 30, "report_error_db": -10}])
def test_the_size_of_a_group_changes_no_number(monkeypatch, keywords):
    def observations(group_gains):
        monkeypatch.setattr("fdmc_gym.simulator.cell.GROUP_GAINS", group_gains)
        return gym.make_vec("FDMC-Small-v0", 5, **keywords).reset(seed=0)[0]

    assert np.array_equal(observations(1), observations(2**30))
    assert np.array_equal(observations(1), observations(2 * 51 * 128))


def test_the_quick_log_scale_is_log1p_to_the_last_few_bits():
    ratio = np.append(0, np.logspace(-30, 38, 100_000)).astype(np.float32)
    exact = np.log1p(ratio.astype(float)) / 5
    np.testing.assert_allclose(to_log_scale(ratio, quick=True), exact, rtol=5e-7)
