"""Writing arrays as other programs do."""

import os
import shutil

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from helpers import GAINS, run


def gain_arrays(t=6, n=4, k=2, j=3):
    rng, shapes = np.random.default_rng(0), ((t, n, k), (t, n, j), (t, n, j, k), (t, n))
    return {
        name: 1e5 * rng.exponential(size=shape) for name, shape in zip(GAINS, shapes, strict=True)
    }


def as_matlab_holds(array):
    array = np.atleast_2d(array)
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
    def write(group, variables):
        for name, value in variables.items():
            if isinstance(value, dict):
                write(group.create_group(name), value)
            else:
                array = as_matlab_holds(value).T
                if np.iscomplexobj(array):
                    array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
                group[name] = array
            kind = "struct" if isinstance(value, dict) else "double"
            group[name].attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as file:
        write(file, data)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


def octave(code, folder):
    if not shutil.which("octave") and not os.environ.get("CI"):
        pytest.skip("needs octave")
    result = run(["octave", "--no-gui", "--norc", "--quiet", "--eval", code], cwd=folder)
    assert result.returncode == 0, result.stderr
