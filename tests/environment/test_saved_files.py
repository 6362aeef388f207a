"""Traces as MATLAB, Octave and h5py users save them, with the mistakes that they make."""

import itertools
import struct
import warnings
import zlib

import h5py
import numpy as np
import pytest
from saving import gain_arrays, octave, save_v73
from scipy.io import savemat

from helpers import GAINS, make


def assert_holds(path, expected):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        trace = make(trace=path).scenario.trace
    for name, gain in zip(GAINS, trace.sizes.unpack(trace.gains), strict=True):
        assert gain == pytest.approx(expected[name], rel=1e-6)


def matlab_string(name, compressed):
    """A variable of the opaque class, which SciPy and Octave cannot write."""

    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    def matrix(number, *parts):
        return element(14, element(6, struct.pack("<II", number, 0)) + b"".join(parts))

    handle = matrix(13, element(5, struct.pack("<ii", 1, 1)), element(1, b""), element(6, bytes(4)))
    variable = matrix(17, *(element(1, text) for text in (name, b"MCOS", b"string")), handle)
    packed = zlib.compress(variable)
    return struct.pack("<II", 15, len(packed)) + packed if compressed else variable


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channels.mat"


@pytest.mark.parametrize("compressed", [False, True])
def test_a_matlab_string_may_lie_before_the_gains_but_not_stand_for_them(path, compressed):
    data = gain_arrays()
    savemat(path, data, do_compression=compressed)
    saved = path.read_bytes()
    path.write_bytes(saved[:128] + matlab_string(b"site", compressed) + saved[128:])
    assert_holds(path, data)

    savemat(path, {name: data[name] for name in GAINS[1:]})
    path.write_bytes(path.read_bytes() + matlab_string(b"downlink_gain", compressed))
    with pytest.raises(ValueError, match="downlink_gain holds a MATLAB object"):
        make(trace=path)


@pytest.mark.parametrize("save", [savemat, save_v73])
def test_structs_are_searched_unless_the_top_level_has_the_gains(path, save):
    data, other = gain_arrays(), gain_arrays(t=3)
    save(path, {"run": {"channels": data, "speed": np.ones((1, 1))}})
    assert_holds(path, data)
    save(path, data | {"old": other})
    assert_holds(path, data)
    save(path, {"test": other, "train": data})
    with pytest.raises(ValueError, match=r"test\.downlink_gain and train\.downlink_gain"):
        make(trace=path)


def test_what_octave_saves_loads_or_gets_advice_that_works(tmp_path):
    data = gain_arrays()
    savemat(tmp_path / "in.mat", data)
    octave(
        "s = load('in.mat'); load in.mat; note = 'Munich'; flags = [true false]; none = [];"
        "save -v6 v6.mat; save -v7 v7.mat; save -hdf5 hdf5.mat;"
        "s.note = note; s.list = {1, note}; save -v7 v7-struct.mat s; save -hdf5 hdf5-struct.mat s;"
        "save text.mat; save -binary binary.mat; save -zip zip.mat; save -v4 v4.mat note;"
        "s(2) = s; save -v7 slots.mat s",
        tmp_path,
    )
    for name in ("v6", "v7", "hdf5", "v7-struct", "hdf5-struct"):
        assert_holds(tmp_path / f"{name}.mat", data)
    for name in ("text", "binary", "zip", "v4"):
        with pytest.raises(ValueError, match="save -v7"):
            make(trace=tmp_path / f"{name}.mat")
    with pytest.raises(ValueError, match=r"s\.downlink_gain .* struct array"):
        make(trace=tmp_path / "slots.mat")


def save_plain_hdf5(path, data, change):
    with h5py.File(path, "w") as file:
        file.update({f"drop/{name}": change(array) for name, array in data.items()})


@pytest.mark.parametrize("order", [np.asarray, np.transpose])
def test_plain_hdf5_may_have_its_axes_in_either_order(path, order):
    for sizes in itertools.product((1, 100), (1, 16), (1, 2), (1, 3)):
        save_plain_hdf5(path, gain_arrays(*sizes), order)
        assert_holds(path, gain_arrays(*sizes))
        assert make(trace=path).scenario.sizes == sizes[1:]


@pytest.mark.parametrize("sizes", [(100, 16, 1, 1), (3, 3, 3, 3)])
def test_plain_hdf5_that_fits_in_both_orders_is_refused(path, sizes):
    save_plain_hdf5(path, gain_arrays(*sizes), np.squeeze)
    with pytest.raises(ValueError, match=r"as stored .* and in reverse"):
        make(trace=path)


def test_a_leading_axis_of_length_one_is_dropped(path):
    savemat(path, {name: array[None] for name, array in gain_arrays().items()})
    assert_holds(path, gain_arrays())


@pytest.mark.parametrize(
    ("names", "spoil", "message"),
    [
        (GAINS[:1], lambda a: a[:-1], "downlink_gain has shape .* 5 slots, not 6"),
        (GAINS[1:2], lambda a: a[:, :-1], "uplink_gain has shape .* 3 subcarriers, not 4"),
        (GAINS[:1], lambda a: a.swapaxes(0, 1), "downlink_gain has shape .* another order"),
        (GAINS[2:3], lambda a: a.swapaxes(2, 3), "cross_gain has shape .* another order"),
        (GAINS[2:3], lambda a: a[:, 0], "cross_gain has shape .* lacks an axis"),
        (GAINS[3:], lambda a: a[0, 0], "self_interference_gain has shape .* lacks an axis"),
        (GAINS, lambda a: np.moveaxis(a, 0, -1), "the axes are in another order"),
        (GAINS, np.transpose, "the axes are in another order"),
        (GAINS, lambda a: np.stack([a, a]), "downlink_gain has shape .* more axes .* Join drops"),
    ],
)
def test_a_wrong_shape_is_blamed_on_the_array_that_has_it(path, names, spoil, message):
    data = gain_arrays()
    savemat(path, data | {name: spoil(data[name]) for name in names})
    with pytest.raises(ValueError, match=rf"channels\.mat: {message}"):
        make(trace=path)


@pytest.mark.parametrize("names", [GAINS, GAINS[2:3]])
def test_path_gains_are_warned_of_unless_the_file_vouches_for_them(path, names):
    data = gain_arrays()
    data |= {name: data[name] * 1e-17 for name in names}
    savemat(path, data)
    with pytest.warns(UserWarning, match=f"of {', '.join(names)} is .* over the noise power"):
        make(trace=path)
    savemat(path, data | {"fdmc_trace_version": 1})
    assert_holds(path, data)


def test_coefficients_without_path_loss_are_warned_of(path):
    data = gain_arrays()
    savemat(path, {n.replace("gain", "channel"): 1j * np.sqrt(a / 1e5) for n, a in data.items()})
    with pytest.warns(UserWarning, match="cross_channel would lose .* path loss"):
        make(trace=path)
