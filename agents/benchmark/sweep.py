"""The points of a sweep over one keyword."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np


class Point(NamedTuple):
    key: str
    value: Any  # as a table shows it
    rest: str  # what the points of one sweep share


def sweep_points(
    sweep: Any, keywords: Any, *shared: Any
) -> list[tuple[dict[str, Any], Point | None]]:
    """The keywords of each scenario, and its place in the sweep if there is one."""
    if keywords is not None and not isinstance(keywords, Mapping):
        raise TypeError(f"keywords must be a dict, not {type(keywords).__name__}.")
    keywords = dict(keywords or {})
    if sweep is None:
        return [(keywords, None)]
    if not isinstance(sweep, Mapping) or len(sweep) != 1:
        raise ValueError('A sweep is over one keyword, as in {"bs_power_dbm": [20, 30, 40]}.')
    ((key, values),) = sweep.items()
    if key in keywords:
        raise ValueError(f"{key} is both set and swept. Give it once.")
    is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    if not is_list or not (values := list(values)):
        raise ValueError(f"The sweep needs a list of values for {key}, not {values!r}.")
    rest = repr([sorted((name, shown(value)) for name, value in keywords.items()), *shared])
    points = [Point(key, shown(value), rest) for value in values]
    for place, point in enumerate(points):
        if point in points[:place]:
            raise ValueError(f"The sweep has {key}={point.value} twice. Each needs its own name.")
    return [(keywords | {key: value}, point) for value, point in zip(values, points, strict=True)]


def shown(value: Any) -> Any:
    """A number as it is, and anything else as text."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if isinstance(value, int | float) else getattr(value, "__name__", str(value))
