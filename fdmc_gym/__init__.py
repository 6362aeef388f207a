"""A full-duplex multicarrier cell as a Gymnasium environment. Importing it registers the ids."""

import gymnasium

from .env import FdmcEnv
from .network.problem import NetworkSlot, throughput
from .problem import Allocation, Slot
from .recording import record_trace
from .scenario import PRESETS
from .wrappers import DictObservation, MultiDiscreteAction

__version__ = "1.0.0"
__all__ = [
    "Allocation",
    "DictObservation",
    "FdmcEnv",
    "MultiDiscreteAction",
    "NetworkSlot",
    "Slot",
    "record_trace",
    "throughput",
]

for _env_id in PRESETS:
    gymnasium.register(
        _env_id,
        entry_point="fdmc_gym.env:FdmcEnv",
        vector_entry_point="fdmc_gym.vector:FdmcVectorEnv",
        kwargs={"preset": _env_id},
    )
