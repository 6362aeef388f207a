"""The points of a sweep over keywords, and of a curve over a family of policies."""

import inspect
import math
import numbers
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fdmc_gym.keywords import name_of
from fdmc_gym.objectives import Utility

from ..runtime.code_digest import code_digest

SHORT_DIGEST = 4  # letters that tell apart two functions of one name


class Point(NamedTuple):
    """A table's place on the x axis of a figure."""

    key: str  # the swept keyword, tied keywords with commas between them, or a curve's x_label
    value: Any  # as a table shows it
    rest: str  # the other arguments of the run, which the points of one figure share
    is_curve: bool = False

    @property
    def keys(self) -> list[str]:
        return [self.key] if self.is_curve else self.key.split(",")

    @property
    def columns(self) -> dict[str, Any]:
        """What it adds to each row of its table."""
        return dict.fromkeys(self.keys, self.value)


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
        raise ValueError(
            'A sweep is over one keyword, as in {"bs_power_dbm": [20, 30, 40]}, or over keywords '
            'that take the same value, as in {("n_downlink", "n_uplink"): [2, 4, 8]}.'
        )
    ((given, values),) = sweep.items()
    keys = _swept_keywords(given, keywords)
    key = ",".join(keys)
    is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    if not is_list or not (values := list(values)):
        raise ValueError(f"The sweep needs a list of values for {key}, not {values!r}.")
    rest = shared_arguments(keywords, *shared)
    return [
        (keywords | dict.fromkeys(keys, value), Point(key, name, rest))
        for value, name in zip(values, _distinct_names(key, values), strict=True)
    ]


def curve_members(
    policies: Mapping[str, Any],
) -> tuple[dict[str, Any], dict[float, dict[str, str]]]:
    """Every policy of a curve under a name of its own. And for each x, in rising order, the name
    that each label stands for there."""
    # A dict with the keys cell_0, cell_1 and so on is one policy, for a network.
    families = {
        label: given
        for label, given in policies.items()
        if isinstance(given, Mapping) and not (given and all(str(x)[:5] == "cell_" for x in given))
    }
    if not families or not all(families.values()):
        raise ValueError(
            "A curve needs a dict from numbers to policies for a label, as in "
            '{"mine": {10_000: first_model, 20_000: second_model}}.'
        )
    plain = {label: given for label, given in policies.items() if label not in families}
    named, names_at = dict(plain), dict[float, dict[str, str]]()
    for label, family in families.items():
        for given_x, member in family.items():
            is_number = isinstance(given_x, numbers.Real) and not isinstance(given_x, bool)
            if not is_number or not math.isfinite(given_x):
                raise TypeError(f"The keys of {label} must be finite numbers, not {given_x!r}.")
            x = int(given_x) if given_x == int(given_x) else float(given_x)
            names_at.setdefault(x, {own: own for own in plain})[label] = f"{label}[x={x}]"
            named[f"{label}[x={x}]"] = member
        _warn_of_one_model(label, family)
    return named, dict(sorted(names_at.items()))


def _warn_of_one_model(label: str, family: Mapping[Any, Any]) -> None:
    members = [own if isinstance(own, list | tuple) else [own] for own in family.values()]
    models = [id(own) for seeds in members for own in seeds if hasattr(own, "predict")]
    if len(set(models)) < len(models):
        warnings.warn(
            f"{label} has the same model object at several points, so its curve will be flat. "
            "Save the model at each point of its training, or give copies.",
            stacklevel=4,
        )


def shared_arguments(keywords: Mapping[str, Any], *others: Any) -> str:
    """As text, which changes when a function among the keywords is edited."""
    described = [
        (name, code_digest(value) or shown(value)) if _is_code(value) else (name, shown(value))
        for name, value in keywords.items()
    ]
    return repr([sorted(described), *others])


def shown(value: Any) -> Any:
    """A number as it is, and anything else as text that is the same in every run."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Utility):
        price = f", power_price={value.power_price:g}" if value.power_price else ""
        return _function_name(value.f) + price
    if callable(value):
        return _function_name(value)
    return value if isinstance(value, int | float) else str(value)


def _swept_keywords(given: Any, keywords: Mapping[str, Any]) -> list[str]:
    keys = given.split(",") if isinstance(given, str) else given
    if not (isinstance(keys, list | tuple) and keys and all(isinstance(k, str) for k in keys)):
        raise TypeError(f"A sweep is over a keyword, or a tuple of keywords, not {given!r}.")
    keys = [key.strip() for key in keys]
    for key in keys:
        if key in keywords:
            raise ValueError(f"{key} is both set and swept. Give it once.")
        if keys.count(key) > 1:
            raise ValueError(f"The sweep names {key} twice. Give it once.")
    return keys


def _distinct_names(key: str, values: list[Any]) -> list[Any]:
    plain = list(map(shown, values))
    names = [
        f"{name} {(code_digest(value) or '')[:SHORT_DIGEST]}".rstrip()
        if _is_code(value) and (plain.count(name) > 1 or name == "lambda")
        else name
        for value, name in zip(values, plain, strict=True)
    ]
    for place, name in enumerate(names):
        if name in names[:place]:
            raise ValueError(f"The sweep has {key}={name} twice. Each needs its own name.")
    return names


def _is_code(value: Any) -> bool:
    return callable(value) or isinstance(value, Utility)


def _function_name(function: Callable[..., Any]) -> str:
    """With the numbers that it was made with, as in f(alpha=2)."""
    bound: dict[str, Any] = {}
    if isinstance(function, partial):
        bound, function = function.keywords, function.func
    if inspect.isfunction(function):
        parameters = inspect.signature(function).parameters
        defaults = {name: parameter.default for name, parameter in parameters.items()}
        bound = {**inspect.getclosurevars(function).nonlocals, **defaults, **bound}
    arguments = ", ".join(
        f"{name}={value:g}"
        for name, value in bound.items()
        if isinstance(value, int | float | np.number)
    )
    return name_of(function).strip("<>") + (f"({arguments})" if arguments else "")
