import itertools

import numpy as np
import pytest
from scipy import stats

from fdmc_gym.network.geometry import base_stations, drop_in_hexagons, wrapped_distance_m
from helpers import NETWORK, TINY, make, slots_of_episode

SPACING_M = 600 * 3**0.5


def gains_of_episode(seed=0, **keywords):
    return np.array([slot.gain for slot in slots_of_episode(make(NETWORK, **keywords), seed=seed)])


@pytest.mark.parametrize("n_cells", [7, 19])
def test_with_wrap_around_every_cell_is_a_centre_cell(n_cells):
    scenario = make(NETWORK, n_cells=n_cells).scenario
    stations = base_stations(scenario)
    distance = np.sort(wrapped_distance_m(scenario, stations[:, None] - stations), axis=1)
    rings = [0, *[1] * 6, *[3**0.5] * 6, *[2] * 6][:n_cells]
    np.testing.assert_allclose(distance / SPACING_M, [rings] * n_cells, atol=1e-12)


@pytest.mark.parametrize(("n_cells", "shift"), [(7, (2, 1)), (19, (3, 2))])
def test_a_distance_is_the_shortest_over_the_tiled_plane(n_cells, shift):
    scenario = make(NETWORK, n_cells=n_cells).scenario
    users = drop_in_hexagons(scenario, np.random.default_rng(0)).ravel()
    offset, turn = users[:, None] - users, np.exp(1j * np.pi / 3)
    step = SPACING_M * (shift[0] + shift[1] * turn)
    copies = [step * (a + b * turn) for a, b in itertools.product(range(-3, 4), repeat=2)]
    shortest = abs(offset[..., None] - copies).min(axis=-1)
    np.testing.assert_allclose(wrapped_distance_m(scenario, offset), shortest)


def test_users_are_uniform_over_their_own_hexagon_outside_the_inner_circle():
    scenario = make(NETWORK, n_subcarriers=1, n_downlink=1000, inner_radius_m=200).scenario
    users, stations = drop_in_hexagons(scenario, np.random.default_rng(0)), base_stations(scenario)
    nearest = wrapped_distance_m(scenario, users[..., None] - stations).argmin(axis=-1)
    assert (nearest == np.arange(7)[:, None]).all()
    radius_m = abs(users - stations[:, None])
    assert radius_m.min() >= 200 and radius_m.max() > 585
    area = 1.5 * 3**0.5 * 600**2 - np.pi * 200**2
    for within_m in (300, 400, SPACING_M / 2):
        share = np.pi * (within_m**2 - 200**2) / area
        assert (radius_m < within_m).mean() == pytest.approx(share, abs=0.015)


def test_mean_gains_follow_the_link_budget():
    env = make(NETWORK, **TINY, fading="none", bs_to_bs_isolation_db=13)
    env.reset(seed=0)
    users, stations = env._simulator.channel.positions_m[0], base_stations(env.scenario)
    gain_db = 10 * np.log10(env.slot.gain[0])
    for c, a, d, b in np.ndindex(gain_db.shape):
        sender, receiver = [stations[c], *users[c, 2:]][a], [stations[d], *users[d, :2]][b]
        distance_m = max(wrapped_distance_m(env.scenario, np.array([sender - receiver]))[0], 1)
        expected_db = 155 - 40.41 - 36 * np.log10(distance_m) + 10 * (a == 0) + 10 * (b == 0)
        if a == b == 0:
            expected_db = 155 - 90 - 30 if c == d else expected_db - 13
        assert gain_db[c, a, d, b] == pytest.approx(expected_db, abs=0.01)


def fading_of_episode(**keywords):
    """Of the links between users and base stations, and of the self-interference."""
    fading = gains_of_episode(**keywords) / gains_of_episode(**keywords, fading="none")
    return fading[:, :, :, 1:], np.einsum("tncc->tnc", fading[:, :, :, 0, :, 0])


def test_fading_is_rayleigh_and_self_interference_is_rician():
    rayleigh, rician = fading_of_episode(speed_kmh=None, episode_slots=20)
    assert stats.kstest(rayleigh.ravel(), "expon").pvalue > 0.01
    k = 10**0.5
    assert stats.kstest(2 * (1 + k) * rician.ravel(), stats.ncx2(2, 2 * k).cdf).pvalue > 0.01


@pytest.mark.parametrize(("speed_kmh", "rho"), [(30, 0.9529), (0, 1), (None, 0)])
def test_fading_is_first_order_in_time_and_independent_in_frequency(speed_kmh, rho):
    fading = fading_of_episode(speed_kmh=speed_kmh, episode_slots=30)[0] - 1
    assert abs(fading[[0, -1]].mean(axis=(1, 2, 3, 4, 5))).max() < 0.03
    for lag in (1, 5, 20):
        correlation = (fading[lag:] * fading[:-lag]).mean() / (fading**2).mean()
        assert correlation == pytest.approx(rho ** (2 * lag), abs=0.02)
    assert abs((fading[:, 1:] * fading[:, :-1]).mean()) < 0.03


def test_shadowing_is_log_normal_and_leaves_the_fading_and_self_interference_alone():
    plain, shadowed = (gains_of_episode(episode_slots=2, shadowing_db=db) for db in (0, 8))
    ratio_db = 10 * np.log10(shadowed / plain)
    assert np.ptp(ratio_db, axis=(0, 1)).max() < 1e-4
    assert not ratio_db[0, 0, :, 0, :, 0].diagonal().any()
    assert stats.kstest(ratio_db[0, 0, :, 1:].ravel() / 8, "norm").pvalue > 0.01


def test_one_seed_gives_the_same_channels_whatever_the_actions_or_the_demand():
    def channels(action_seed, **keywords):
        env = make(NETWORK, **TINY, **keywords)
        env.action_space.seed(action_seed)
        for seed, n_steps in ((3, 4 + action_seed), (None, 4)):
            env.reset(seed=seed)
            for step in range(n_steps):
                env.step(env.action_space.sample())
                if step < 4:
                    yield env.slot.gain

    other = channels(2, demand="traffic", reward="priced", backhaul=False)
    assert np.array_equal(list(channels(1)), list(other))
