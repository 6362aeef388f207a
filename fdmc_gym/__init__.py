"""A full-duplex multicarrier cell, or a network of them. Importing it registers the ids."""

from typing import Any

import gymnasium

from .env import FdmcEnv
from .network.problem import NetworkSlot, throughput
from .objectives import Utility
from .per_subcarrier import PerSubcarrier
from .problem import Allocation, Slot
from .recording import record_trace
from .scenario import PRESETS
from .wrappers import DictObservation, MultiDiscreteAction

__version__ = "1.3.0"
__all__ = [
    "Allocation",
    "DictObservation",
    "FdmcEnv",
    "MultiDiscreteAction",
    "NetworkSlot",
    "PerSubcarrier",
    "Slot",
    "Utility",
    "parallel_env",
    "record_trace",
    "throughput",
]


def parallel_env(env_id: str = "FDMC-Network-v0", **keywords: Any) -> Any:
    """The network `env_id` for PettingZoo, with an agent in each cell. `keywords` are those of
    `gym.make`. An agent's observation and action are its cell's flat float32 arrays."""
    from .parallel import FdmcParallelEnv

    return FdmcParallelEnv(env_id, **keywords)


for _env_id in PRESETS:
    gymnasium.register(
        _env_id,
        entry_point="fdmc_gym.env:FdmcEnv",
        vector_entry_point="fdmc_gym.vector:FdmcVectorEnv",
        kwargs={"preset": _env_id},
    )
