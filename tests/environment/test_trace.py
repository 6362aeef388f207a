import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from fdmc_gym import record_trace
from helpers import GAINS, IDS, TINY, make, slots_of_episode


def arrays(t=6, n=4, k=2, j=3):
    rng, shapes = np.random.default_rng(0), ((t, n, k), (t, n, j), (t, n, j, k), (t, n))
    return {
        name: 1e5 * rng.exponential(size=shape) for name, shape in zip(GAINS, shapes, strict=True)
    }


def as_matlab_holds(array):
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def save_npz(path, data):
    with path.open("wb") as stream:
        np.savez_compressed(stream, **data)


def save_v5(path, data):
    savemat(
        path, {k: as_matlab_holds(v) for k, v in data.items()}, appendmat=False, do_compression=True
    )


def save_v73(path, data):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in data.items():
            array = as_matlab_holds(array).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file[name] = array
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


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
    data = arrays(*sizes)
    save(
        path,
        {name.title(): a.astype(np.float32) for name, a in data.items()}
        | {"notes": np.ones((2, 2))},
    )
    assert_replays(path, data)


@every_format
@pytest.mark.parametrize("shape", [(1, 4), (4, 1)])
def test_a_vector_may_be_a_row_or_a_column(path, save, shape):
    data = arrays(t=1)
    save(path, data | {"self_interference_gain": data["self_interference_gain"].reshape(shape)})
    assert_replays(path, data)


@every_format
def test_coefficients_become_gains_through_the_noise_and_the_residual(path, save):
    data, noise_w = arrays(), 10**-15.5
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
    data = arrays(t=20)
    faulty = data.pop(name)
    save(path, data | ({name: spoil(faulty)} if spoil else {}))
    with pytest.raises(ValueError, match=f"{name}.*{cause}"):
        make(trace=path)


@pytest.mark.parametrize(
    "draw", [lambda r, s: r.uniform(20, 60, s), lambda r, s: r.exponential(5, s)]
)
def test_small_linear_gains_are_not_taken_for_db(path, draw):
    data = {name: draw(np.random.default_rng(0), a.shape) for name, a in arrays(t=30).items()}
    save_npz(path, data)
    assert_replays(path, data)


@every_format
def test_a_truncated_file_is_called_so(path, save):
    save(path, arrays())
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match="truncated"):
        make(trace=path)


def test_pickles_are_never_loaded_but_may_lie_beside_the_gains(path):
    objects = np.array([{"a": 1}], dtype=object)
    save_npz(path, arrays() | {"settings": objects})
    assert_replays(path, arrays())
    save_npz(path, arrays() | {"uplink_gain": objects})
    with pytest.raises(ValueError, match=r"uplink_gain.*pickled"):
        make(trace=path)


def test_a_huge_file_is_refused_from_its_headers(path):
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in arrays().items():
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
    save_npz(path, arrays())
    with pytest.raises(ValueError, match="n_uplink is 3 in the trace"):
        make(trace=path, n_uplink=5)
    save_npz(path, arrays() | {"fdmc_trace_version": 2})
    with pytest.raises(ValueError, match="newer"):
        make(trace=path)


@pytest.mark.parametrize("env_id", IDS)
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
