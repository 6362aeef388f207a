"""The checks on a user's own positions and path loss, and how a description names them."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import checks
from ..keywords import name_of

FARTHEST_M = 1e6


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
    try:
        loss_db = function(distance_m.copy())
    except (TypeError, ValueError):  # it takes one number at a time
        loss_db = np.vectorize(function, otypes=[float])(distance_m)
    loss_db = checks.real_array("The result of path_loss_db", loss_db)
    if loss_db.ndim and loss_db.shape != distance_m.shape:
        raise ValueError(f"path_loss_db gave shape {loss_db.shape} for {distance_m.shape}.")
    loss_db = np.broadcast_to(loss_db, distance_m.shape)
    if (is_wrong := ~(loss_db >= 0)).any():
        raise ValueError(
            f"path_loss_db gives {loss_db[is_wrong][0]:g} at {distance_m[is_wrong][0]:.4g} m. It "
            "must return a loss of 0 dB or more, for a distance in metres."
        )
    return loss_db


def describe_positions(given: Any, n_users: int) -> str:
    drops = [own_positions_m(given, n_users, np.random.default_rng(seed)) for seed in range(8)]
    return _named(name_of(given) if callable(given) else "array", np.array(drops))


def describe_path_loss(function: Callable[[Any], Any], farthest_m: float) -> str:
    distance_m = np.geomspace(1, max(farthest_m, 1), 512)
    return _named(name_of(function), own_loss_db(function, distance_m))


def _named(name: str, values: np.ndarray) -> str:
    return f"{name} {hashlib.sha256(values.tobytes()).hexdigest()[:16]}"


def _rows(name: str, value: Any) -> np.ndarray:
    rows = checks.bounded_array(name, value, None, -FARTHEST_M, FARTHEST_M)
    if rows.ndim != 2 or rows.shape[1] != 2:
        raise ValueError(f"{name} must have shape (users, 2), with x and y, not {rows.shape}.")
    return rows
