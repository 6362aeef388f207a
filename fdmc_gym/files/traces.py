"""Recorded channels: from a file's arrays to checked, packed gains, and back."""

import hashlib
import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import checks
from ..problem import MAX_GAIN
from ..sizes import GAIN_NAMES, Sizes, pack
from .arrays import open_arrays
from .stored_array import StoredArray, find_array, with_fields
from .trace_shapes import agreed_shapes, disagreement, in_slot_order

FORMAT_VERSION = 1
VERSION_NAME = "fdmc_trace_version"
MAX_TRACE_GAINS = 2**28  # 1 GiB once loaded
DB_ADVICE = "Save 10 ** (dB / 10), in 1/W."
VERSION_ADVICE = f"add the variable {VERSION_NAME} = {FORMAT_VERSION}."
FAINT_GAIN = 1e-3  # 1/W: at one watt, 30 dB under the noise
LOSSLESS_PATH_GAIN = 1e-2

COEFFICIENT_NAMES = tuple(name.replace("_gain", "_channel") for name in GAIN_NAMES)
LINK_KEYS = tuple(zip(GAIN_NAMES, COEFFICIENT_NAMES, strict=True))


@dataclass(frozen=True)
class Trace:
    sizes: Sizes
    digest: str
    gains: np.ndarray = field(compare=False, repr=False)  # packed float32, (T, N, L)
    unused: tuple[str, ...] = field(default=(), compare=False)  # keywords that gains make idle


def load_trace(path: Any, noise_w: float, mean_si_gain: float) -> Trace:
    """Read a file of gains, or of coefficients, which the two numbers turn into gains."""
    try:
        with open_arrays(checks.path("trace", path)) as stored:
            if not all(any(array.key in keys for array in stored) for keys in LINK_KEYS):
                stored = with_fields(stored)
            is_ours = has_version(stored, VERSION_NAME, FORMAT_VERSION)
            arrays, shapes = _find_links(stored)
            scales = (1 / noise_w, 1 / noise_w, 1 / noise_w, mean_si_gain)
            parts = [_read_gains(*part) for part in zip(arrays, shapes, scales, strict=True)]
            for array, gain in zip(arrays, parts, strict=True):
                if array.key in GAIN_NAMES and not is_ours:
                    _refuse_fading_in_db(array.name, gain)
    except ValueError as error:
        raise ValueError(f"trace {path}: {error}") from None
    if not is_ours and (mistake := _unit_mistake(arrays, parts, noise_w)):
        warnings.warn(f"trace {path}: {mistake} If all is as meant, {VERSION_ADVICE}", stacklevel=2)
    gains = np.ascontiguousarray(pack(*parts))
    gains.flags.writeable = False
    _, n, j, k = shapes[2]
    is_gain = [array.key in GAIN_NAMES for array in arrays]
    unused = ("si_residual_db", "si_isolation_db") * is_gain[3] + ("noise_dbm",) * all(is_gain)
    return Trace(Sizes(n, k, j), hashlib.sha256(gains.data).hexdigest(), gains, unused)


def trace_arrays(gains: np.ndarray, sizes: Sizes) -> dict[str, Any]:
    """The variables of a file that holds these packed gains."""
    return dict(zip(GAIN_NAMES, sizes.unpack(gains), strict=True)) | {VERSION_NAME: FORMAT_VERSION}


def has_version(stored: list[StoredArray], name: str, newest: int) -> bool:
    versions = [array for array in stored if array.key == name]
    if any(
        math.prod(v.shape) != 1 or v.read().item() not in range(1, newest + 1) for v in versions
    ):
        raise ValueError(f"its {name} is unknown, so a newer release wrote it. Upgrade fdmc-gym.")
    return bool(versions)


def _find_links(stored: list[StoredArray]) -> tuple[list[StoredArray], list[tuple[int, ...]]]:
    """The four arrays and their full shapes."""
    arrays = [
        find_array(stored, keys, f"Save it, or complex coefficients as {keys[1]}.")
        for keys in LINK_KEYS
    ]
    for array in arrays:
        if math.prod(array.shape) > MAX_TRACE_GAINS:
            raise _too_large(array.name)
        if 0 in array.shape:
            raise ValueError(f"{array.name} is empty.")
    if all(array.either_order for array in arrays):
        arrays = in_slot_order(arrays)
    shapes = agreed_shapes(arrays)
    if shapes is None:
        raise ValueError(disagreement(arrays))
    if sum(map(math.prod, shapes)) > MAX_TRACE_GAINS:
        raise _too_large(arrays[2].name)
    return arrays, shapes


def _too_large(name: str) -> ValueError:
    return ValueError(
        f"{name} takes it over the limit of {MAX_TRACE_GAINS:,} gains. Split it along time."
    )


def _read_gains(array: StoredArray, shape: tuple[int, ...], coefficient_scale: float) -> np.ndarray:
    name, values = array.name, array.read().reshape(shape)
    if not np.isfinite(values).all():
        index = np.argwhere(~np.isfinite(values))[0].tolist()
        raise ValueError(f"{name} holds NaN or infinity, first at {index} (counted from 0).")
    if array.key in COEFFICIENT_NAMES:
        if values.dtype.kind != "c" and values.max() < -1:
            raise ValueError(f"{name} looks like dB: it is real and negative. Save amplitudes.")
        with np.errstate(over="ignore"):
            values = np.abs(values.astype(np.complex128)) ** 2 * coefficient_scale
    elif values.dtype.kind == "c" and values.imag.any():
        raise ValueError(
            f"{name} is complex, but gains are real. "
            f"Save coefficients as {array.key.replace('_gain', '_channel')}."
        )
    elif values.real.min() < 0:
        raise ValueError(f"{name} looks like dB: it has negative values. {DB_ADVICE}")
    if float(values.real.max()) > MAX_GAIN:
        raise ValueError(f"{name} gives gains over {MAX_GAIN:g} per watt. Check its units.")
    return values.real.astype(np.float32)


def _refuse_fading_in_db(name: str, gain: np.ndarray) -> None:
    """Refuse gains that are positive but in dB, which their skewness shows.

    Fading powers have a long tail upwards. Their decibels are small numbers with a long tail
    downwards. The skewness must be negative by three standard errors, sqrt(6 / n) each.
    """
    sample = gain[: max(1, 2**16 // gain[0].size)].astype(np.float64)
    axes = 1 if sample.shape[1] >= 8 else (0, 1)  # users may move between slots
    fading = sample - sample.mean(axis=axes, keepdims=True)
    spread = fading.std()
    if sample.max() > 300 or not 2 < spread < min(12, sample.mean() / 2):
        return
    if (fading**3).mean() / spread**3 < -max(0.4, 3 * math.sqrt(6 / sample.size)):
        raise ValueError(
            f"{name} looks like dB: it is about {sample.mean():.0f}, with deep dips and no peaks. "
            f"{DB_ADVICE} If it is in 1/W, {VERSION_ADVICE}"
        )


def _unit_mistake(arrays: list[StoredArray], parts: list[np.ndarray], noise_w: float) -> str:
    """A warning's text if gains seem to lack the noise, or coefficients the path loss."""
    links = list(zip(arrays, parts, strict=True))
    if faint := [
        a.name for a, gain in links if a.key in GAIN_NAMES and 0 < gain.max() < FAINT_GAIN
    ]:
        return (
            f"every value of {', '.join(faint)} is under {FAINT_GAIN:g}, as path gains are. "
            "Gains are over the noise power, in 1/W: divide path gains by the noise on one "
            f"subcarrier (here {noise_w:.3g} W)."
        )
    if lossless := [
        array.name
        for array, gain in links
        if array.key in COEFFICIENT_NAMES[:3] and np.median(gain[0]) * noise_w > LOSSLESS_PATH_GAIN
    ]:
        return (
            f"{', '.join(lossless)} would lose under 20 dB, as normalised fading does. "
            "Coefficients include the path loss, and are not divided by the noise."
        )
    return ""
