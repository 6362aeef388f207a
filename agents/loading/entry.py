"""`Entry`: a policy in its own wrappers, or a solver, as a row of the leaderboard."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from fdmc_gym import Allocation, Slot


@dataclass(frozen=True, eq=False)
class Entry:
    """A policy that the leaderboard plays in your own wrappers, or a solver of single slots.

    `policy` is anything that `leaderboard` takes: a name, a zip, an object with `predict`, a
    factory, a list of training seeds, or a dict with one for each cell of a network.

    `wrap` takes a new environment for each episode, and returns it wrapped. In a network that is
    the PettingZoo environment. Only a model's own VecNormalize is added, last. The score is what
    the inner environment records, whatever the wrappers do to steps and rewards.

    `solver`, in place of both, takes the `Slot` that an agent would see and returns an
    `Allocation`. In a network it gets one cell's.
    """

    policy: Any = None
    wrap: Callable[[Any], Any] | None = None
    _: KW_ONLY
    solver: Callable[[Slot], Allocation] | None = None

    def __post_init__(self) -> None:
        if (self.policy is None) == (self.solver is None):
            raise TypeError("Write either Entry(policy, wrap=function) or Entry(solver=function).")
        if self.solver is not None and self.wrap is not None:
            raise TypeError("A solver sees no wrappers. Leave out wrap, or give a policy.")
        if self.solver is not None and not callable(self.solver):
            raise TypeError(
                f"solver must be a function from a Slot to an Allocation, not {self.solver!r}."
            )
        if self.wrap is not None and not callable(self.wrap):
            raise TypeError(
                "wrap must be a function that takes the environment and returns it wrapped, "
                f"as in wrap=lambda env: MyWrapper(env), not a {type(self.wrap).__name__}."
            )
