"""Telling whether a policy or the channel has changed since a series was stored."""

import hashlib
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from fdmc_gym.env import make_env
from fdmc_gym.objectives import kind_described
from fdmc_gym.scenario import Scenario

from ..policies.table import POLICIES
from .play import play_bound, play_policy
from .store import Series

# Of the solvers and the bounds that aim at an objective. Raise it when their answers change. Two
# searches often agree on one episode, so a replay cannot be trusted to tell them apart.
REVISION = 2
PROBED_SLOTS = 100
TINY_CELL: dict[str, Any] = {
    **{"n_subcarriers": 2, "n_downlink": 1, "n_uplink": 1, "episode_slots": 2},
    **{"downlink_weight": 1.0, "uplink_weight": 0.5, "uplink_power_dbm": Scenario.uplink_power_dbm},
    **{"trace": None, "fading": Scenario.fading, "user_positions_m": None, "path_loss_db": None},
}


def is_outdated(header: Mapping[str, Any]) -> bool:
    """Whether a series was played by an earlier revision of our solvers or of the bound."""
    if header.get("revision", 1) == REVISION:
        return False
    if header["policy"] is None:
        return not kind_described(header["scenario"]).is_weighted_sum
    names = header.get("identity", header["policy"]).split()  # a wrapped policy or a team has more
    entries = [POLICIES[name] for name in names if name in POLICIES]
    is_network = "n_cells" in header["scenario"]
    return any(
        entry.aims_at_objective or (is_network and entry.in_network and not entry.extra)
        for entry in entries
    )


def policy_print(seeds: Sequence[Series]) -> str | None:
    """Text that differs between two policies, in any scenario. None if nothing is stored."""
    headers = [series.header for series in seeds]
    if not all("scenario" in header for header in headers):
        return None
    parts = [(h.get("identity", h["policy"]), h.get("code"), is_outdated(h)) for h in headers]
    return hashlib.sha256(ascii(sorted(map(ascii, parts))).encode()).hexdigest()[:16]


def warm_up(name: str | None, scenario: Scenario) -> float | None:
    """A built-in policy's score, or the bound, on a tiny cell of this kind.

    After it, no decision is timed with imports in it.
    """
    objective, window = scenario.objective.for_any_cell(), min(scenario.window_slots, 2)
    return _tiny_score(
        name, replace(scenario, objective=objective, averaging_slots=window, **TINY_CELL)
    )


def channel_print(scenario: Scenario, episode: int = 0) -> str:
    """What one fixed action earns and observes, as text that differs if the channel does."""
    env = make_env(scenario)
    env.reset(options={"split": "test", "episode": episode})
    action = np.zeros(env.action_space.shape or ())
    steps = (env.step(action) for _ in range(min(scenario.episode_slots, PROBED_SLOTS)))
    earned, seen = np.sum([(step[1], step[0].sum(dtype=float)) for step in steps], axis=0)
    return f"{earned:.7g} {seen:.7g}"


@cache
def _tiny_score(name: str | None, tiny: Scenario) -> float | None:
    with warnings.catch_warnings(), suppress(ValueError):  # the real episodes will report it
        warnings.simplefilter("ignore")
        env = make_env(tiny)
        if name is None:
            return play_bound(env, "validation", 0)["score"]
        entry = POLICIES[name]
        policy = entry.central(env) if entry.central else entry.build(tiny, 0)
        return play_policy(env, policy, "validation", 0)["score"]
    return None
