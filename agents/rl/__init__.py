"""Learned agents. Everything here needs the `rl` extra."""

from ..runtime.libraries import require_extra

require_extra("rl", "fdmc_agents.rl")

from .differentiable import expected_throughput  # noqa: E402
from .shared_policy import SharedPolicy  # noqa: E402
from .vec_env import FdmcVecEnv  # noqa: E402

__all__ = ["FdmcVecEnv", "SharedPolicy", "expected_throughput"]
