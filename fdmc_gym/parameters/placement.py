"""The checks on a user's own positions and path loss, and how a description names them."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import checks
from ..keywords import name_of

FARTHEST_M = 1e6
N_SAMPLE_DROPS = 8


def positions_keyword(name: str, value: Any) -> Any:
    """None, a function, or rows of x and y as tuples."""
    return (
        value
        if value is None or callable(value)
        else tuple(map(tuple, _rows(name, value).tolist()))
    )


def function_keyword(name: str, value: Any) -> Any:
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be a function of the distance in metres, not {value!r}.")
    return value


def own_positions_m(given: Any, n_users: int, rng: np.random.Generator) -> np.ndarray:
    """x + iy, (U,)."""
    rows = _rows("user_positions_m", given(rng) if callable(given) else given)
    if len(rows) != n_users:
        raise ValueError(
            f"user_positions_m must have a row for each of {n_users} users, the downlink users "
            f"first, not {len(rows)} rows. Set n_downlink and n_uplink to fit."
        )
    return rows @ [1, 1j]


def own_loss_db(function: Callable[[Any], Any], distance_m: np.ndarray) -> np.ndarray:
    """The loss at each distance, whether the function was written for an array or for one."""
    try:
        answer = function(distance_m.copy())
    except (TypeError, ValueError):  # it takes one number at a time
        loss_db = np.vectorize(function, otypes=[float])(distance_m)
    else:
        loss_db = _losses_db(answer, distance_m.shape)
        if _mixes_distances(function, distance_m.ravel(), loss_db.ravel()):
            loss_db = _one_by_one(function, distance_m.ravel()).reshape(distance_m.shape)
    if (is_wrong := ~(loss_db >= 0)).any():
        raise ValueError(
            f"path_loss_db gives {loss_db[is_wrong][0]:g} at {distance_m[is_wrong][0]:.4g} m. It "
            "must return a loss of 0 dB or more, for a distance in metres."
        )
    return loss_db


def _losses_db(answer: Any, shape: tuple[int, ...]) -> np.ndarray:
    loss_db = checks.real_array("The result of path_loss_db", answer)
    if loss_db.ndim and loss_db.shape != shape:
        raise ValueError(f"path_loss_db gave shape {loss_db.shape} for {shape}.")
    return np.broadcast_to(loss_db, shape)


def _mixes_distances(
    function: Callable[[Any], Any], distance_m: np.ndarray, loss_db: np.ndarray
) -> bool:
    """A function for one distance may accept an array and reduce over it, as np.max([a, b]) does.
    The nearest or the farthest link then gets another loss than it gets alone."""
    ends = [distance_m.argmin(), distance_m.argmax()]
    return not np.allclose(_one_by_one(function, distance_m[ends]), loss_db[ends], rtol=1e-9)


def _one_by_one(function: Callable[[Any], Any], distance_m: np.ndarray) -> np.ndarray:
    """Each distance goes in as an array of one, which suits both kinds of function."""
    return np.concatenate([_losses_db(function(np.array([d])), (1,)) for d in distance_m])


def sample_drops_m(given: Any, n_users: int) -> np.ndarray:
    """The positions x + iy for a few fixed seeds: (N_SAMPLE_DROPS, U)."""
    rngs = map(np.random.default_rng, range(N_SAMPLE_DROPS))
    return np.array([own_positions_m(given, n_users, rng) for rng in rngs])


def describe_positions(given: Any, n_users: int) -> str:
    drops_m = sample_drops_m(given, n_users)
    if not np.array_equal(drops_m, sample_drops_m(given, n_users)):
        raise ValueError(
            "user_positions_m gave other positions for the same seed, so episodes would not "
            "repeat. Draw from the generator that it is given, as in rng.uniform(...), and not "
            "from np.random or a generator of your own."
        )
    return _named(name_of(given) if callable(given) else "array", drops_m)


def describe_path_loss(function: Callable[[Any], Any], farthest_m: float) -> str:
    distance_m = np.geomspace(1, max(farthest_m, 1), 512)
    loss_db = own_loss_db(function, distance_m)
    if not np.array_equal(loss_db, own_loss_db(function, distance_m)):
        raise ValueError(
            "path_loss_db gave another loss for the same distance, so episodes would not repeat. "
            "It must draw nothing at random. For shadowing, set shadowing_db."
        )
    return _named(name_of(function), loss_db)


def _named(name: str, values: np.ndarray) -> str:
    return f"{name} {hashlib.sha256(values.tobytes()).hexdigest()[:16]}"


def _rows(name: str, value: Any) -> np.ndarray:
    rows = checks.real_array(name, value)
    if (np.abs(rows) > FARTHEST_M).any():
        raise ValueError(
            f"{name} holds {np.abs(rows).max():g}, as map coordinates would. It must hold metres "
            f"from the base station, up to {FARTHEST_M:g}: subtract the station's own position."
        )
    rows = checks.bounded_array(name, rows, None, -FARTHEST_M, FARTHEST_M)
    if rows.ndim != 2 or rows.shape[1] != 2:
        raise ValueError(f"{name} must have shape (users, 2), with x and y, not {rows.shape}.")
    return rows
