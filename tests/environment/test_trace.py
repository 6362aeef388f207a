import zipfile

import gymnasium as gym
import numpy as np
import pytest
from saving import gain_arrays, save_npz, save_v5, save_v73

from fdmc_gym import record_trace
from helpers import CELL_IDS, GAINS, NETWORK, TINY, make, needs_rl, slots_of_episode

every_format = pytest.mark.parametrize("save", [save_npz, save_v5, save_v73])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "my channels.MAT"


def assert_replays(path, expected):
    t = len(expected["downlink_gain"])
    slots = slots_of_episode(make(trace=path, episode_slots=t + 2), seed=0)
    for index, slot in enumerate(slots):
        for name in GAINS:
            assert getattr(slot, name) == pytest.approx(expected[name][index % t], rel=1e-6)


@every_format
@pytest.mark.parametrize(
    "sizes", [(6, 4, 2, 3), (3, 3, 3, 3), (1, 4, 2, 3), (5, 4, 1, 1), (5, 1, 1, 3), (1, 1, 1, 1)]
)
def test_files_replay_with_sizes_from_the_file(path, save, sizes):
    data = gain_arrays(*sizes)
    save(
        path,
        {name.title(): a.astype(np.float32) for name, a in data.items()}
        | {"notes": np.ones((2, 2))},
    )
    assert_replays(path, data)


@every_format
@pytest.mark.parametrize("shape", [(1, 4), (4, 1)])
def test_a_vector_may_be_a_row_or_a_column(path, save, shape):
    data = gain_arrays(t=1)
    save(path, data | {"self_interference_gain": data["self_interference_gain"].reshape(shape)})
    assert_replays(path, data)


@every_format
def test_coefficients_become_gains_through_the_noise_and_the_residual(path, save):
    data, noise_w = gain_arrays(), 10**-15.5
    scales = [noise_w] * 3 + [noise_w / 10**-12]
    coefficients = {
        name.replace("gain", "channel"): np.sqrt(gain * scale) * np.exp(0.7j)
        for (name, gain), scale in zip(data.items(), scales, strict=True)
    }
    save(path, coefficients)
    assert_replays(path, data)


@every_format
@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("uplink_gain", None, "missing"),
        ("cross_gain", lambda a: a.swapaxes(2, 3), "shape"),
        ("self_interference_gain", lambda a: a[:-1], "shape"),
        ("uplink_gain", lambda a: np.where(a == a.max(), np.nan, a), "NaN"),
        ("downlink_gain", lambda a: 10 * np.log10(a) - 100, "dB"),
        ("downlink_gain", lambda a: 10 * np.log10(a) + 20, "dB"),
        ("cross_gain", lambda a: a * 1j, "complex"),
    ],
)
def test_a_faulty_array_is_named_with_its_cause(path, save, name, spoil, cause):
    data = gain_arrays(t=20)
    faulty = data.pop(name)
    save(path, data | ({name: spoil(faulty)} if spoil else {}))
    with pytest.raises(ValueError, match=f"{name}.*{cause}"):
        make(trace=path)


@pytest.mark.parametrize(
    "draw", [lambda r, s: r.uniform(20, 60, s), lambda r, s: r.exponential(5, s)]
)
def test_small_linear_gains_are_not_taken_for_db(path, draw):
    data = {name: draw(np.random.default_rng(0), a.shape) for name, a in gain_arrays(t=30).items()}
    save_npz(path, data)
    assert_replays(path, data)


@every_format
def test_a_truncated_file_is_called_so(path, save):
    save(path, gain_arrays())
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match="truncated"):
        make(trace=path)


def test_pickles_are_never_loaded_but_may_lie_beside_the_gains(path):
    objects = np.array([{"a": 1}], dtype=object)
    save_npz(path, gain_arrays() | {"settings": objects})
    assert_replays(path, gain_arrays())
    save_npz(path, gain_arrays() | {"uplink_gain": objects})
    with pytest.raises(ValueError, match=r"uplink_gain.*pickled"):
        make(trace=path)


def test_a_huge_file_is_refused_from_its_headers(path):
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in gain_arrays().items():
            with archive.open(f"{name}.npy", "w") as stream:
                header = {
                    "descr": "<f8",
                    "fortran_order": False,
                    "shape": (10**9, *array.shape[1:]),
                }
                np.lib.format.write_array_header_1_0(stream, header)
    with pytest.raises(ValueError, match="over the limit"):
        make(trace=path)


def test_a_newer_format_and_a_clashing_size_are_refused(path):
    save_npz(path, gain_arrays())
    with pytest.raises(ValueError, match="n_uplink is 3 in the trace"):
        make(trace=path, n_uplink=5)
    save_npz(path, gain_arrays() | {"fdmc_trace_version": 2})
    with pytest.raises(ValueError, match="newer"):
        make(trace=path)


@pytest.mark.parametrize("env_id", CELL_IDS)
@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_a_recording_replays_with_the_same_rewards(tmp_path, env_id, ending):
    live, path = make(env_id, episode_slots=4, **TINY), tmp_path / f"trace.{ending}"
    record_trace(live, path, episodes=2, seed=3)

    def rewards(env):
        env.action_space.seed(0)
        for seed in (3, None):
            env.reset(seed=seed)
            yield [env.step(env.action_space.sample())[1] for _ in range(4)]

    assert list(rewards(make(env_id, episode_slots=4, trace=path))) == list(rewards(live))


def test_a_network_is_not_recorded(path):
    with pytest.raises(ValueError, match="no gains between cells"):
        record_trace(make(NETWORK), path)
    assert not path.exists()


@pytest.fixture
def six_episodes(path):
    record_trace(make(**TINY, episode_slots=1), path, episodes=6)
    return {"trace": path, "episode_slots": 1}


@pytest.mark.parametrize("mode", [None, "sync"])
def test_rows_that_replay_the_same_slots_are_told_how_to_spread(six_episodes, mode):
    with pytest.warns(UserWarning, match="same slots.*spread=True"):
        observations, _ = gym.make_vec("FDMC-v0", 2, mode, **six_episodes).reset(seed=0)
    assert np.array_equal(*observations)


@needs_rl
def test_stable_baselines_rows_are_told_too(six_episodes):
    from stable_baselines3.common.env_util import make_vec_env

    from fdmc_agents.rl import FdmcVecEnv

    for envs in (
        FdmcVecEnv("FDMC-v0", 2, **six_episodes),
        make_vec_env(lambda: make(**six_episodes), 2),
    ):
        with pytest.warns(UserWarning, match="same slots.*spread=True"):
            envs.reset()


@pytest.mark.filterwarnings("error")
def test_spread_rows_play_each_episode_once(six_episodes):
    single = make(**six_episodes)
    expected = [single.reset(seed=seed)[0] for seed in (0, *[None] * 5)]
    envs = gym.make_vec("FDMC-v0", 3, spread=True, **six_episodes)
    assert np.array_equal([*envs.reset(seed=0)[0], *envs.reset()[0]], expected)
    gym.make_vec("FDMC-v0", 3, spread=False, **six_episodes).reset(seed=0)
    gym.make_vec("FDMC-v0", 3, **six_episodes).reset(options={"episode": [0, 2, 4]})
