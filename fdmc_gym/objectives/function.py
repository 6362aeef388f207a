"""Any function of one cell's `info`. It is a black box, so it gets no solver and no bound."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..episodes import Episode
from ..keywords import name_of
from .base import RELATIVE_STEP, Cell, Info, Objective, RewardScoring, Users
from .full_buffer import FullBuffer


class FunctionScoring(RewardScoring):
    percents_note = (
        "The objective is a plain function, so it has no bound and no solver aims at it. "
        "The table gives scores in place of percents."
    )


@dataclass(frozen=True)
class RewardFunction(FullBuffer):
    """Built-in policies play it as they do full buffers."""

    function: Callable[[dict[str, Any]], float]

    name = "function"
    is_weighted_sum = False
    is_opaque = True
    scoring = FunctionScoring

    def for_any_cell(self) -> Objective:
        return FullBuffer()

    def describe(self, n_users: int) -> dict[str, Any]:
        return {"function": name_of(self.function)}

    def start(self, cell: Cell, episodes: Sequence[Episode]) -> Users:
        return _FunctionUsers(cell, episodes)


class _FunctionUsers(Users):
    def reward(self, rate: np.ndarray, info: Info) -> np.ndarray:
        reward, k = np.empty(rate.shape[:-1]), self._cell.n_downlink
        for place in np.ndindex(reward.shape):
            own = {key: value[place[-1]] for key, value in info.items()}
            own |= {"downlink_rate": rate[place][:k], "uplink_rate": rate[place][k:]}
            reward[place] = self._call({key: value.copy() for key, value in own.items()})
        return reward

    def slopes(self, rate: np.ndarray, info: Info) -> np.ndarray:
        step = rate * RELATIVE_STEP
        lowered = rate - np.eye(rate.shape[1])[:, None] * step
        loss = (self.reward(rate, info) - self.reward(lowered, info)).T
        return np.divide(loss, step, out=np.zeros_like(step), where=step > 0).clip(0)

    def _call(self, info: dict[str, Any]) -> float:
        name = f"The objective {name_of(self._objective.function)}"
        try:
            value = np.asarray(self._objective.function(info))
        except (KeyError, TypeError) as error:
            raise ValueError(
                f"{name} failed ({error!r}). It gets a dict with {', '.join(info)}. "
                "For a function of each user's rate, write Utility(function)."
            ) from error
        if value.size != 1 or value.dtype.kind not in "biuf" or not math.isfinite(value.item()):
            raise ValueError(f"{name} must return one finite number, not {value.tolist()!r}.")
        return float(value.item())
