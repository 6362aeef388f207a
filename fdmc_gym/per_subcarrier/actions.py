"""What an agent can choose on one subcarrier, as a Discrete or a Box."""

import math
import operator
import reprlib
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Discrete

from .. import checks
from ..parameters import Scenario

FREE_DOWNLINK_LEVELS = (4.0, 1.0, 1 / 4)
PRICED_LEVELS = (1.0, 1 / 8, 1 / 64)
LEVEL_EXPONENT = 3
OFF_BELOW = 0.05  # of a continuous level's root; the level is then 39 dB under the highest

Levels = tuple[float, ...]


class Choice(NamedTuple):
    """Each is (2, B), with the downlink first. A level of zero is nobody."""

    candidate: np.ndarray  # among those of both directions, the downlink's first
    level: np.ndarray


class DiscreteActions:
    """The digits of an action are the downlink's option and the uplink's. The options are each
    candidate at each level, and then nobody."""

    def __init__(self, counts: tuple[int, int], levels: tuple[Levels, Levels]) -> None:
        downlink, uplink = (
            [*product(range(first, first + count), own), (first, 0.0)]
            for first, count, own in zip((0, counts[0]), counts, levels, strict=True)
        )
        candidate, level = np.array(list(product(downlink, uplink))).T
        self.choices = Choice(candidate.astype(np.intp), level.copy())  # a column for each action

    def space(self) -> Discrete:
        return Discrete(self.choices.level.shape[1])

    def read(self, actions: Sequence[Any] | np.ndarray) -> Choice:
        candidate, level = self.choices
        is_batch = isinstance(actions, np.ndarray) and actions.dtype.kind in "iu"
        for action in checks.extremes(np.asarray(actions)) if is_batch else actions:
            try:
                if not 0 <= operator.index(action) < level.shape[1]:
                    raise ValueError(
                        f"action must be from 0 to {level.shape[1] - 1}, not {action}."
                    )
            except TypeError:
                raise TypeError(
                    f"action must be one whole number, not {reprlib.repr(action)}. "
                    'For a Box, use PerSubcarrier(env, action="continuous").'
                ) from None
        index = np.array(actions, np.intp)
        return Choice(candidate.take(index, axis=1), level.take(index, axis=1))


class ContinuousActions:
    """The downlink candidates' scores, the uplink candidates', the power and the balance.

    The balance runs from silence through the downlink alone, both and the uplink alone, to silence
    again. If either end were any good, TD3's actor would saturate there for good.
    """

    def __init__(self, counts: tuple[int, int], levels: tuple[Levels, Levels]) -> None:
        self._n_downlink, self._shape = counts[0], (sum(counts) + 2,)
        self._highest = np.array([[max(own)] for own in levels])

    def space(self) -> Box:
        return Box(-1.0, 1.0, self._shape, dtype=np.float32)

    def read(self, actions: Sequence[Any] | np.ndarray) -> Choice:
        if not isinstance(actions, np.ndarray):  # a vector environment has checked its batch
            actions = [checks.real_array("action", action, self._shape) for action in actions]
        values = np.array(actions, float).T
        if math.isnan(values.max()):
            raise ValueError("action holds NaN. Every entry must be a number from -1 to 1.")
        first, (power, balance) = self._n_downlink, values[-2:].clip(-1, 1)
        candidate = np.array([values[:first].argmax(0), values[first:-2].argmax(0) + first])
        away = 2 * np.array([balance, -balance])  # from each direction
        root = (1 + power) / 2 * np.minimum(2 + away, 1 - away).clip(0, 1)
        return Choice(candidate, self._highest * root**LEVEL_EXPONENT * (root >= OFF_BELOW))


ACTIONS: dict[str, Any] = {"discrete": DiscreteActions, "continuous": ContinuousActions}


def power_levels(
    scenario: Scenario, action: str, downlink: Any, uplink: Any
) -> tuple[Levels, Levels]:
    """Those given, or else the defaults. Free power is best spent, and on few subcarriers. Where
    it has a cost, or harms other cells, most of it is best left."""
    has_cost = scenario.objective.power_cost.per_w > 0
    usual = PRICED_LEVELS if has_cost or scenario.cell_axis else FREE_DOWNLINK_LEVELS
    return (
        _checked("downlink_levels", downlink, action) or usual,
        _checked("uplink_levels", uplink, action) or (PRICED_LEVELS if has_cost else (1.0,)),
    )


def _checked(name: str, given: Any, action: str) -> Levels:
    if given is None:
        return ()
    levels = checks.bounded_array(name, given, None, 1e-12, 1e6)
    if levels.ndim != 1 or not levels.size:
        raise ValueError(f"{name} must be a list of numbers, such as [1, 0.25], not {given!r}.")
    if action == "continuous" and levels.size > 1:
        raise ValueError(
            f"The continuous action reaches every level up to the highest. Give {name} only that."
        )
    return tuple(levels.tolist())
