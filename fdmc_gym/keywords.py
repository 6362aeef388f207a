"""Keywords of `gym.make`, as dataclass fields that carry their own checks."""

from collections.abc import Callable, Sequence
from dataclasses import field, fields
from functools import partial
from typing import Any

import numpy as np

from . import checks

Check = Callable[[str, Any], Any]
PerUser = float | tuple[float, ...]


def keyword_field(default: Any, check: Check) -> Any:
    return field(default=default, metadata={"check": check})


def whole_field(default: int, low: int, high: int) -> Any:
    return keyword_field(default, partial(checks.integer, low=low, high=high))


def real_field(default: float | None, low: float, high: float) -> Any:
    """A number in a range. Where the default is None, None is allowed too."""

    def check(name: str, value: Any) -> float | None:
        return None if value is None and default is None else checks.number(name, value, low, high)

    return keyword_field(default, check)


def each_user(check: Check, name: str, value: Any) -> PerUser:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return tuple(check(name, entry) for entry in value)
    return check(name, value)


def check_count(name: str, value: Any, n_users: int) -> None:
    if isinstance(value, tuple) and len(value) != n_users:
        raise ValueError(
            f"{name} must be one number, or one for each of {n_users} users, "
            f"not {len(value)} numbers."
        )


def check_fields(frozen: Any) -> None:
    for own in fields(frozen):
        if check := own.metadata.get("check"):
            object.__setattr__(frozen, own.name, check(own.name, getattr(frozen, own.name)))


def values_of(frozen: Any) -> dict[str, Any]:
    return {own.name: getattr(frozen, own.name) for own in fields(frozen)}


def name_of(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)
