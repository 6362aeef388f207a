"""Recorded channels: from a file's arrays to checked, packed gains, and back."""

import hashlib
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..files import atomic_write
from ..problem import MAX_GAIN
from ..sizes import GAIN_NAMES, Sizes, pack
from .array_files import StoredArray, open_arrays

FORMAT_VERSION = 1
VERSION_NAME = "fdmc_trace_version"
MAX_TRACE_GAINS = 2**28  # 1 GiB once loaded
DB_ADVICE = "Save 10 ** (dB / 10), in 1/W."

COEFFICIENT_NAMES = tuple(name.replace("_gain", "_channel") for name in GAIN_NAMES)
AXES = ("TNK", "TNJ", "TNJK", "TN")  # slots, subcarriers, uplink users J, downlink users K


@dataclass(frozen=True)
class Trace:
    sizes: Sizes
    digest: str
    gains: np.ndarray = field(compare=False, repr=False)  # packed float32, (T, N, L)


def load_trace(path: Any, noise_w: float, mean_si_gain: float) -> Trace:
    """Read a file of gains, or of coefficients, which the two numbers turn into gains."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"trace must be the path of a .npz or .mat file, not {path!r}.")
    try:
        with open_arrays(Path(path).expanduser()) as stored:
            is_ours = _has_version(stored)
            arrays = [
                _find(stored, *names) for names in zip(GAIN_NAMES, COEFFICIENT_NAMES, strict=True)
            ]
            shapes = _agreed_shapes(arrays)
            scales = (1 / noise_w, 1 / noise_w, 1 / noise_w, mean_si_gain)
            parts = [_read_gains(*part) for part in zip(arrays, shapes, scales, strict=True)]
            for array, gain in zip(arrays, parts, strict=True):
                if array.name.strip().lower() in GAIN_NAMES and not is_ours:
                    _refuse_fading_in_db(array.name, gain)
    except ValueError as error:
        raise ValueError(f"trace {path}: {error}") from None
    gains = np.ascontiguousarray(pack(*parts))
    gains.flags.writeable = False
    _, n, j, k = shapes[2]
    return Trace(Sizes(n, k, j), hashlib.sha256(gains.data).hexdigest(), gains)


def save_trace(path: Path, gains: np.ndarray, sizes: Sizes) -> None:
    suffix = checks.choice("trace file ending", path.suffix.lower(), (".npz", ".mat"))
    arrays: dict[str, Any] = dict(zip(GAIN_NAMES, sizes.unpack(gains), strict=True))
    arrays[VERSION_NAME] = FORMAT_VERSION
    with atomic_write(path) as stream:
        if suffix == ".npz":
            np.savez(stream, **arrays)
        else:
            from scipy.io import savemat

            savemat(stream, arrays)


def _has_version(stored: list[StoredArray]) -> bool:
    versions = [array for array in stored if array.name.lower() == VERSION_NAME]
    if any(math.prod(v.shape) != 1 or v.read().item() != FORMAT_VERSION for v in versions):
        raise ValueError(
            f"its {VERSION_NAME} is not {FORMAT_VERSION}, so a newer release wrote it. "
            "Upgrade fdmc-gym."
        )
    return bool(versions)


def _find(stored: list[StoredArray], gain_name: str, coefficient_name: str) -> StoredArray:
    found = [a for a in stored if a.name.strip().lower() in (gain_name, coefficient_name)]
    if not found:
        held = ", ".join(array.name for array in stored[:20]) or "nothing"
        raise ValueError(
            f"{gain_name} is missing. Save it, or complex coefficients as {coefficient_name}. "
            f"The file holds: {held}."
        )
    if len(found) > 1:
        raise ValueError(f"{found[0].name} and {found[1].name} are the same link. Keep one.")
    found[0].check_numeric()
    return found[0]


def _agreed_shapes(arrays: list[StoredArray]) -> list[tuple[int, ...]]:
    """The arrays' full shapes, found from the file's headers before any data is read.

    Axes of length one may be missing or added, as MATLAB and vectors have it. The other axes
    must come in the stated order.
    """
    for array in arrays:
        if math.prod(array.shape) > MAX_TRACE_GAINS:
            raise _too_large(array.name)
        if 0 in array.shape:
            raise ValueError(f"{array.name} is empty.")
    downlink, uplink = arrays[:2]
    failures = []
    for t, n, k in _readings(downlink.shape):
        length = {"T": t, "N": n, "K": k, "J": max(1, math.prod(uplink.shape) // (t * n))}
        shapes = [tuple(length[axis] for axis in axes) for axes in AXES]
        wrong = [
            f"{array.name} has shape {array.shape}, but {downlink.name} {downlink.shape} calls for "
            f"({', '.join(axes)}) = {shape}."
            for array, axes, shape in zip(arrays, AXES, shapes, strict=True)
            if _long_axes(array.shape) != _long_axes(shape)
        ]
        if not wrong:
            if sum(map(math.prod, shapes)) > MAX_TRACE_GAINS:
                raise _too_large(arrays[2].name)
            return shapes
        failures.append(wrong)
    raise ValueError(min(failures, key=len)[0])


def _readings(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """What (T, N, K) the downlink array's shape may stand for, the likeliest first."""
    padded = (*shape, 1, 1, 1)[:3]  # MATLAB drops trailing axes of length one
    one_slot = (1, *shape, 1, 1)[:3]
    return [padded, one_slot] if len(shape) < 3 else [padded]


def _long_axes(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]


def _too_large(name: str) -> ValueError:
    return ValueError(
        f"{name} takes it over the limit of {MAX_TRACE_GAINS:,} gains. Split it along time."
    )


def _read_gains(array: StoredArray, shape: tuple[int, ...], coefficient_scale: float) -> np.ndarray:
    name, values = array.name, array.read().reshape(shape)
    if not np.isfinite(values).all():
        index = np.argwhere(~np.isfinite(values))[0].tolist()
        raise ValueError(f"{name} holds NaN or infinity, first at {index} (counted from 0).")
    if name.strip().lower() in COEFFICIENT_NAMES:
        if values.dtype.kind != "c" and values.max() < -1:
            raise ValueError(f"{name} looks like dB: it is real and negative. Save amplitudes.")
        with np.errstate(over="ignore"):
            values = np.abs(values.astype(np.complex128)) ** 2 * coefficient_scale
    elif values.dtype.kind == "c" and values.imag.any():
        raise ValueError(
            f"{name} is complex, but gains are real. "
            f"Save coefficients as {name.lower().replace('_gain', '_channel')}."
        )
    elif values.real.min() < 0:
        raise ValueError(f"{name} looks like dB: it has negative values. {DB_ADVICE}")
    if float(values.real.max()) > MAX_GAIN:
        raise ValueError(f"{name} gives gains over {MAX_GAIN:g} per watt. Check its units.")
    return values.real.astype(np.float32)


def _refuse_fading_in_db(name: str, gain: np.ndarray) -> None:
    """Gains over the noise are mostly positive in dB too. But fading powers have a long tail
    upwards, and their decibels are small numbers with a long tail downwards."""
    sample = gain[: max(1, 2**16 // gain[0].size)].astype(np.float64)
    axes = 1 if sample.shape[1] >= 8 else (0, 1)  # users may move between slots
    fading = sample - sample.mean(axis=axes, keepdims=True)
    spread = fading.std()
    if sample.max() > 300 or not 2 < spread < min(12, sample.mean() / 2):
        return
    if (fading**3).mean() / spread**3 < -max(0.4, 3 * math.sqrt(6 / sample.size)):
        raise ValueError(
            f"{name} looks like dB: it is about {sample.mean():.0f}, with deep dips and no peaks. "
            f"{DB_ADVICE} If it is in 1/W, add the variable {VERSION_NAME} = {FORMAT_VERSION}."
        )
