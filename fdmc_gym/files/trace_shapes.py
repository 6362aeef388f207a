"""The shapes of a trace's four arrays, and what is wrong with them when they disagree.

Axes of length one may be missing or added, as MATLAB and vectors have it. The other axes must
come in the stated order.
"""

import itertools
import math

from .stored_array import StoredArray

Shape = tuple[int, ...]

AXES = ("TNK", "TNJ", "TNJK", "TN")
AXIS_NAMES = {"T": "slots", "N": "subcarriers", "J": "uplink users", "K": "downlink users"}


def agreed_shapes(arrays: list[StoredArray]) -> list[Shape] | None:
    """The arrays' full shapes, found from the file's headers before any data is read."""
    downlink, uplink = arrays[:2]
    for t, n, k in _readings(downlink.shape):
        shapes = _full_shapes(t, n, max(1, math.prod(uplink.shape) // (t * n)), k)
        if all(long_axes(a.shape) == long_axes(s) for a, s in zip(arrays, shapes, strict=True)):
            return shapes
    return None


def in_slot_order(arrays: list[StoredArray]) -> list[StoredArray]:
    """The arrays of a plain HDF5 file with the slots first, whichever order makes them agree.

    h5py stores axes as they are, and MATLAB's h5write in reverse. The file does not say which.
    """
    as_stored = [array.transposed() for array in arrays]
    fits = [(own, shapes) for own in (as_stored, arrays) if (shapes := agreed_shapes(own))]
    whole = [
        (own, shapes)
        for own, shapes in fits
        if all(a.shape == shape[: len(a.shape)] for a, shape in zip(own, shapes, strict=True))
    ]
    fits = whole or fits
    if len(fits) == 2 and (fits[0][1] != fits[1][1] or len(long_axes(arrays[2].shape)) > 1):
        raise ValueError(
            f"{arrays[0].name} has shape {as_stored[0].shape}, and all four arrays fit with their "
            "axes as stored (h5py) and in reverse (MATLAB's h5write). Save them with numpy.savez "
            "or save -v7, which fix the order."
        )
    return fits[0][0] if fits else as_stored


def disagreement(arrays: list[StoredArray]) -> str:
    """Take the sizes that most arrays agree on, and say how the other one departs from them."""
    for array, axes in zip(arrays, AXES, strict=True):
        if len(long_axes(array.shape)) > len(axes):
            return (
                f"{array.name} has shape {array.shape}, with more axes than {_spelled(axes)}. "
                "Join drops along the slots, and keep one antenna."
            )

    def fits(shapes: list[Shape]) -> list[int]:
        """3 for an array of that shape, 2 if only the order of its axes differs, or else 0."""
        pairs = [(long_axes(a.shape), long_axes(s)) for a, s in zip(arrays, shapes, strict=True)]
        return [(has == wants) + 2 * (sorted(has) == sorted(wants)) for has, wants in pairs]

    lengths = sorted({1}.union(*(array.shape for array in arrays)), reverse=True)
    guesses = itertools.starmap(_full_shapes, itertools.product(lengths, repeat=4))
    shapes = max(guesses, key=lambda guess: sum(fits(guess)))
    fit = fits(shapes)
    listing = ", ".join(f"{array.name} {array.shape}" for array in arrays)
    if fit.count(3) < 3:  # shapes cannot tell slots from subcarriers, so no numbers are advised
        fault = "the axes are in another order" if min(fit) else "the shapes disagree"
        return (
            f"{fault}: {listing}. The shapes must be (T, N, K), (T, N, J), (T, N, J, K) and "
            f"(T, N), for T slots, N subcarriers, J uplink users and K downlink users."
        )
    odd = fit.index(min(fit))
    array, axes, shape = arrays[odd], AXES[odd], shapes[odd]
    if fit[odd] == 3:
        return f"axes of length one leave the shapes open: {listing}. Save them with full shapes."
    if fit[odd]:
        fault = "its axes are in another order. Permute them"
    elif len(array.shape) == len(shape) and min(array.shape) > 1:
        axis = next(a for a in range(len(shape)) if array.shape[a] != shape[a])
        fault = f"it has {array.shape[axis]} {AXIS_NAMES[axes[axis]]}, not {shape[axis]}"
    elif len(long_axes(array.shape)) < len(long_axes(shape)):
        fault = "it lacks an axis. Repeat values that do not change along it"
    else:
        fault = "its lengths differ"
    return (
        f"{array.name} has shape {array.shape}, but the other arrays call for {_spelled(axes)} = "
        f"{shape}: {fault}. The file holds {listing}."
    )


def long_axes(shape: Shape) -> list[int]:
    """The shape without its axes of length one."""
    return [length for length in shape if length != 1]


def _readings(shape: Shape) -> list[Shape]:
    """What (T, N, K) the downlink array's shape may stand for, the likeliest first."""
    padded = (*shape, 1, 1, 1)[:3]  # MATLAB drops trailing axes of length one
    one_slot = (1, *shape, 1, 1)[:3]
    squeezed = (*long_axes(shape), 1, 1, 1)[:3]
    return [padded, one_slot if len(shape) < 3 else squeezed]


def _full_shapes(t: int, n: int, j: int, k: int) -> list[Shape]:
    return [(t, n, k), (t, n, j), (t, n, j, k), (t, n)]


def _spelled(axes: str) -> str:
    return f"({', '.join(AXIS_NAMES[axis] for axis in axes)})"
