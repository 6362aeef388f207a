"""Other views of the observation and the action."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs

from . import checks
from .encoding import ObservationCoder, assemble_action
from .env import unwrap
from .link.coded import N_MCS, check_mcs
from .network.encoding import NetworkObservationCoder, observation_coder
from .parameters import Scenario
from .sizes import GAIN_NAMES, Sizes, pack

NEIGHBOUR_NAMES = ("interference", "tax")


class _AlsoForPettingZoo:
    def __new__(cls, env: Any = None, *_: Any, **__: Any) -> Any:
        """Given the PettingZoo environment, ours give one that is wrapped for every agent."""
        if hasattr(env, "possible_agents") and cls.__module__ == __name__:
            from .parallel import EachAgent

            return EachAgent(env, cls)
        return super().__new__(cls)


class DictObservation(_AlsoForPettingZoo, gym.ObservationWrapper, RecordConstructorArgs):
    """The observation of `env` as a Dict of arrays, with the names and shapes of Slot's fields."""

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        gym.ObservationWrapper.__init__(self, env)
        self._coder = observation_coder(unwrap(env).scenario)
        flat = env.observation_space
        if not isinstance(flat, spaces.Box) or flat.shape != unwrap(env).observation_space.shape:
            raise ValueError("DictObservation must come before wrappers that reshape observations.")
        self.observation_space = dict_space(self._coder, flat)

    def observation(self, observation: np.ndarray) -> dict[str, np.ndarray]:
        return as_dict(self._coder, observation)


class MultiDiscreteAction(_AlsoForPettingZoo, gym.ActionWrapper, RecordConstructorArgs):
    """For each subcarrier in turn, a downlink user or K for none, then an uplink user or J.

    So `env` takes 2 N whole numbers. Each budget is split evenly over the subcarriers on which its
    owner transmits. With a coded link, an MCS for each user follows.
    """

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self._sizes = unwrap(env).scenario.sizes
        self.action_space = pairing_space(
            unwrap(env).scenario, (unwrap(env).action_space.shape or ())[:-1]
        )

    def action(self, action: Any) -> np.ndarray:
        return pairing_to_action(
            self._sizes, checks.real_array("action", action, self.action_space.shape)
        )


def as_dict(coder: ObservationCoder, observation: np.ndarray) -> dict[str, np.ndarray]:
    gains, users = coder.split(observation)
    parts = dict(zip(GAIN_NAMES, coder.sizes.unpack(gains), strict=True))
    k = coder.sizes.n_downlink
    for row, name in enumerate(("weight", *coder.features)):
        parts[f"downlink_{name}"] = users[..., row, :k]
        parts[f"uplink_{name}"] = users[..., row, k:]
    if isinstance(coder, NetworkObservationCoder):
        parts.update(zip(NEIGHBOUR_NAMES, coder.neighbour_parts(observation), strict=True))
    return {name: part.copy() for name, part in parts.items()}


def from_dict(coder: ObservationCoder, parts: Mapping[str, np.ndarray]) -> np.ndarray:
    """The inverse of `as_dict`."""
    names = [
        f"{way}_{name}" for name in ("weight", *coder.features) for way in ("downlink", "uplink")
    ]
    if isinstance(coder, NetworkObservationCoder):
        names += NEIGHBOUR_NAMES
    if missing := [name for name in (*GAIN_NAMES, *names) if name not in parts]:
        raise ValueError(f"observation lacks {', '.join(missing)}.")
    gains = pack(*(np.asarray(parts[name]) for name in GAIN_NAMES))
    flat = (*gains.shape[:-2], -1)
    return np.concatenate([gains.reshape(flat), *(np.reshape(parts[n], flat) for n in names)], -1)


def dict_space(coder: ObservationCoder, flat: spaces.Box) -> spaces.Dict:
    low, high = as_dict(coder, flat.low), as_dict(coder, flat.high)
    return spaces.Dict({name: spaces.Box(low[name], high[name]) for name in low})


def pairing_space(scenario: Scenario, cell_axis: tuple[int, ...] = ()) -> spaces.MultiDiscrete:
    n, k, j = scenario.sizes
    counts = [k + 1, j + 1] * n + [N_MCS] * (k + j) * scenario.is_coded
    return spaces.MultiDiscrete(np.tile(counts, (*cell_axis, 1)))


def pairing_to_action(sizes: Sizes, pairing: np.ndarray) -> np.ndarray:
    """MultiDiscrete actions (..., 2 N), and any MCSs, as flat actions at equal powers."""
    n, k, j = sizes
    pair, mcs = pairing[..., : 2 * n].reshape(*pairing.shape[:-1], n, 2), pairing[..., 2 * n :]
    check_mcs(mcs)
    if not ((pair >= 0) & (pair <= [k, j])).all() or (pair % 1).any():
        raise ValueError(
            f"action must alternate whole numbers from 0 to {k} (downlink) and 0 to {j} (uplink)."
        )
    on = np.moveaxis(pair < [k, j], -1, 0)
    user = np.moveaxis(pair, -1, 0).astype(np.intp) * on
    return assemble_action(sizes, user, on - 1.0, mcs if mcs.size else None)
