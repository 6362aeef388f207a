import copy
import pickle
import sys
from dataclasses import fields

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

from fdmc_gym import Allocation, DictObservation, MultiDiscreteAction, throughput
from fdmc_gym.objectives import objective_keywords
from fdmc_gym.scenario import Scenario
from helpers import CELL_IDS, GAINS, IDS, TINY, make, needs_rl, run, slots_of_episode

seeds = st.integers(0, 2**32)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", IDS)
def test_gymnasiums_checker_has_no_warning(env_id):
    check_env(make(env_id), skip_render_check=env_id != "FDMC-Small-v0")


@needs_rl
@pytest.mark.parametrize("env_id", CELL_IDS)
def test_stable_baselines_checker_has_no_warning(env_id, recwarn):
    from stable_baselines3.common.env_checker import check_env

    recwarn.clear()
    check_env(gym.make(env_id))
    assert not recwarn.list


@pytest.mark.parametrize("env_id", IDS)
def test_copies_carry_on_as_the_original_does(env_id):
    env = gym.make(env_id, episode_slots=3)
    env.reset(seed=1)
    action = env.action_space.sample()
    env.step(action)
    futures = [
        (own.step(action)[1], own.reset()[0].sum())
        for own in (pickle.loads(pickle.dumps(env)), copy.deepcopy(env), env)
    ]
    assert futures[0] == futures[1] == futures[2]


@pytest.mark.parametrize("env_id", CELL_IDS)
def test_actions_do_not_move_the_channel(env_id):
    def channels(action_seed):
        env = make(env_id, episode_slots=20, **TINY)
        env.action_space.seed(action_seed)
        seen = []
        for seed in (3, None):
            env.reset(seed=seed)
            for _ in range(5 * action_seed if seed else 20):
                env.np_random.random()
                env.step(env.action_space.sample())
                seen.append(env.slot.cross_gain)
        return np.array(seen[:5] + seen[-20:])

    assert np.array_equal(channels(1), channels(2))


def test_an_episode_is_truncated_after_its_slots():
    env = make(episode_slots=2, **TINY)
    env.reset(seed=0)
    action = env.action_space.sample()
    assert [env.step(action)[2:4] for _ in range(2)] == [(False, False), (False, True)]
    with pytest.raises(gym.error.ResetNeeded):
        env.step(action)


def test_evaluation_episodes_ignore_the_seed_and_no_training_seed_meets_them():
    env = make(**TINY)

    def first(seed, **options):
        return env.reset(seed=seed, options=options)[0].tobytes()

    assert first(1, split="test", episode=7) == first(2, split="test", episode=7)
    held_out = {first(0, split=s, episode=e) for s in ("test", "validation") for e in range(20)}
    trained = {first(seed, episode=e) for seed in range(20) for e in range(20)}
    assert len(held_out | trained) == 40 + 400


@given(seeds, st.sampled_from([0.1, 1, 5]))
def test_every_action_is_feasible_and_earns_its_throughput(seed, spread):
    env = make(**TINY, downlink_weight="random", uplink_power_dbm=[0, 18, -np.inf])
    env.reset(seed=seed)
    action = spread * np.random.default_rng(seed).normal(size=env.action_space.shape)
    slot, allocation = env.slot, env.decode_action(action)
    _, reward, _, _, info = env.step(action)
    assert reward == pytest.approx(throughput(slot, allocation), rel=1e-9)
    weighted = info["downlink_rate"] @ slot.downlink_weight + info["uplink_rate"].sum()
    assert weighted == pytest.approx(reward)
    assert info["subcarrier_rate"].mean() == pytest.approx(
        info["downlink_rate"].sum() + info["uplink_rate"].sum()
    )
    assert info["bs_power_w"] == pytest.approx(allocation.downlink_power_w.sum())
    assert info["uplink_power_w"] == pytest.approx(
        np.bincount(allocation.uplink_user, allocation.uplink_power_w, 3)
    )
    both = (allocation.downlink_power_w > 0) & (allocation.uplink_power_w > 0)
    assert info["full_duplex_share"] == both.mean()
    clipped = env.decode_action(action.clip(-1, 1))
    assert np.array_equal(clipped.downlink_power_w, allocation.downlink_power_w)


@given(seeds, st.sampled_from([1, 4, 64, 1000]), st.sampled_from([1, 6, 14]), st.booleans())
def test_an_encoded_allocation_earns_its_throughput(seed, n, decades, spends_all):
    env = make(n_subcarriers=n, n_downlink=2, n_uplink=3, bs_power_dbm=46)
    env.reset(seed=seed)
    rng, slot = np.random.default_rng(seed), env.slot
    m, r = rng.integers(2, size=n), rng.integers(3, size=n)
    p, q = 10 ** rng.uniform(-decades, 0, (2, n)) * (rng.random((2, n)) < 0.8)
    least = 1e-300 if spends_all else n
    p = p * slot.bs_power_w / max(p.sum(), least)
    q = q * slot.uplink_power_w[r] / np.maximum(np.bincount(r, q)[r], least)
    allocation = Allocation(m, r, p, q)
    reward = env.step(env.encode_action(allocation))[1]
    assert reward == pytest.approx(throughput(slot, allocation), rel=1e-5, abs=1e-5)


def test_the_centre_is_equal_shares_and_the_bottom_is_off():
    env = make(**TINY)
    centre = env.decode_action(np.zeros(env.action_space.shape))
    assert centre.downlink_power_w == pytest.approx([10**0.1 / 4] * 4)
    assert centre.uplink_power_w == pytest.approx([10**-1.2 / 4] * 4)
    bottom = env.decode_action(-np.ones(env.action_space.shape))
    assert not bottom.downlink_power_w.any() and not bottom.uplink_power_w.any()


@pytest.mark.parametrize("noise_dbm", [-245, -125, -5])
def test_the_observation_gives_back_the_slot(noise_dbm):
    env = make(**TINY, noise_dbm=noise_dbm, uplink_weight=[0, 0.25, 1], si_leakage_db=-20)
    decoded = env.decode_observation(env.reset(seed=0)[0])
    for field in fields(decoded):
        assert getattr(decoded, field.name) == pytest.approx(
            getattr(env.slot, field.name), rel=2e-5, abs=0
        )


def test_random_weights_change_between_episodes_only():
    env = make(**TINY, episode_slots=3, downlink_weight="random")
    first, second = (slots_of_episode(env, seed=seed) for seed in (0, 1))
    assert np.array_equal(first[0].downlink_weight, first[2].downlink_weight)
    assert not np.array_equal(first[0].downlink_weight, second[0].downlink_weight)
    assert (first[0].uplink_weight == 1).all()


@pytest.mark.parametrize("action", [np.zeros(3), np.full(28, np.nan), "left", np.zeros((4, 7))])
def test_a_bad_action_is_named_and_loses_no_slot(action):
    env = make(**TINY)
    env.reset(seed=0)
    before = env.slot.cross_gain
    with pytest.raises((ValueError, TypeError), match="action"):
        env.step(action)
    assert np.array_equal(env.slot.cross_gain, before)


@pytest.mark.parametrize(
    "name", [*(field.name for field in fields(Scenario)), *objective_keywords()]
)
@pytest.mark.parametrize("value", ["much", float("nan"), 10**400, -(10**9), {"a": 1}, True])
def test_every_keyword_refuses_nonsense_by_name(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        make(**{name: value})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n_subcarrier": 8}, "Did you mean 'n_subcarriers'"),
        ({"demand": "trafic"}, "Did you mean 'traffic'"),
        ({"n_downlink": 0}, "n_downlink"),
        ({"uplink_power_dbm": [1, 2]}, "uplink_power_dbm"),
        ({"inner_radius_m": 700}, "inner_radius_m"),
        ({"n_subcarriers": 30_000, "n_downlink": 1000, "n_uplink": 1000}, "over the limit"),
        ({"load_bps_hz": 3}, "no effect"),
    ],
)
def test_a_mistaken_scenario_says_what_to_do(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(**keywords)


@pytest.mark.parametrize("options", [{"split": "tset"}, {"episode": -1}, {"epsiode": 1}, "test"])
def test_bad_reset_options_are_refused(options):
    with pytest.raises((ValueError, TypeError), match=r"split|episode|option"):
        make(**TINY).reset(options=options)


def test_the_dict_observation_has_the_slots_shapes():
    env = DictObservation(gym.make("FDMC-Traffic-v0", **TINY))
    observation, _ = env.reset(seed=0)
    assert observation in env.observation_space
    for name in GAINS:
        gain = getattr(env.unwrapped.slot, name)
        assert observation[name].shape == gain.shape
        assert np.array_equal(observation[name].argsort(axis=0), gain.argsort(axis=0))


def test_the_discrete_action_uses_equal_powers():
    env = MultiDiscreteAction(gym.make("FDMC-v0", **TINY))
    env.reset(seed=0)
    p, q = 10**0.1, 10**-1.2
    expected = Allocation([0, 1, 0, 0], [2, 0, 2, 1], [p / 2, p / 2, 0, 0], [q / 2, 0, q / 2, q])
    value = throughput(env.unwrapped.slot, expected)
    assert env.step([0, 2, 1, 3, 2, 2, 2, 1])[1] == pytest.approx(value)
    with pytest.raises(ValueError, match="action"):
        env.step([0, 4, 0, 0, 0, 0, 0, 0])


def test_a_frame_shows_the_last_decision():
    env = gym.make("FDMC-Small-v0", render_mode="rgb_array")
    env.reset(seed=0)
    empty = env.render()
    env.step(np.zeros(env.action_space.shape, np.float32))
    frame = env.render()
    assert frame.dtype == np.uint8 and frame.shape == empty.shape
    assert (frame != empty).mean() > 0.05
    env.close()
    env.close()


def test_importing_the_environment_leaves_the_allocator_alone():
    code = "import fdmc_gym; print(fdmc_gym.simulator.core.keep_freed_blocks.cache_info().misses)"
    assert run([sys.executable, "-c", code]).stdout.strip() == "0"


def test_importing_the_environment_loads_nothing_heavy():
    heavy = "{'numba', 'cvxpy', 'matplotlib', 'torch', 'scipy', 'pettingzoo', 'fdmc_agents'}"
    result = run([sys.executable, "-c", f"import sys, fdmc_gym; print({heavy} & set(sys.modules))"])
    assert result.stdout.strip() == "set()"
