"""A spec is a recipe for a policy, which can be sent to any process and followed there.

Every episode gets a new policy, so a score does not depend on which worker played what before.
The `make_...` functions are the recipes, one for each kind of thing that a user can give.
"""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from fdmc_gym import FdmcEnv
from fdmc_gym.scenario import Scenario

from ..policies.own_solver import solver_policy
from ..policies.rules import Policy
from ..policies.table import POLICIES, Builtin
from ..runtime.libraries import require_extra
from ..runtime.snapshots import Snapshot
from .allocations import AllocationFile, is_allocation_file
from .factories import call_factory
from .names import File
from .wrapping import Wrap, policys_env

# Makes one agent's policy from a seed, which is episode * number of agents + the agent's index.
Make = Callable[[Scenario, int], Policy]


@dataclass(frozen=True)
class PolicySpec:
    name: str
    identity: str  # stored results are reused only if they have the same identity
    parts: tuple[Make, Wrap | None] | Snapshot  # copied together, as they may share objects
    builtin: Builtin | None = None
    notes: tuple[str, ...] = ()  # for the report
    travels: bool = True  # whether it can be sent to other processes
    is_timed: bool = True
    is_users: bool = False  # it holds the user's objects, so each episode gets a copy
    # If the code has no digest, stored results are normally checked by playing one episode again.
    needs_digest: bool = False  # if True, they are not reused at all
    code: str | None = None  # a digest of the user's code, which stored results must share

    @property
    def central(self) -> Callable[[FdmcEnv], Policy] | None:
        return self.builtin.central if self.builtin else None

    def frozen(self) -> "PolicySpec":
        """The same spec, with a snapshot of the user's objects and code as they are now."""
        if not self.is_users:
            return self
        snapshot, notes = Snapshot(self.parts), self.notes
        code = snapshot.digest or (uuid.uuid4().hex if self.needs_digest else None)
        if snapshot.obstacle:
            notes += (
                f"{self.name} cannot be pickled ({snapshot.obstacle}), so it plays in one process, "
                "and any state that it keeps carries over between episodes.",
            )
        travels = self.travels and not snapshot.obstacle
        return replace(self, parts=snapshot, code=code, notes=notes, travels=travels)

    def open(self) -> tuple[Make, Wrap | None]:
        """A new copy of whatever is the user's."""
        return self.parts.copy() if isinstance(self.parts, Snapshot) else self.parts


def open_file(file: File, scenario: Scenario, seed: int | None, env: Any = None) -> Any:
    if is_allocation_file(file.path):
        raise ValueError(f"{file.name} answers only the test episodes. Give it to the leaderboard.")
    require_extra("rl", file.name)
    if not file.is_zip:
        return make_checkpoint(file.name, file.path.read_bytes(), scenario, seed)
    from .sb3.zips import zip_policy

    return zip_policy(file.name, file.path, file.statistics, scenario, env)


def make_builtin(name: str, scenario: Scenario, seed: int) -> Policy:
    return POLICIES[name].build(scenario, seed)


def make_checkpoint(name: str, content: bytes, scenario: Scenario, seed: int | None) -> Policy:
    from ..policies.learned import checkpoint_policy
    from ..rl.checkpoint import read_checkpoint

    return checkpoint_policy(name, read_checkpoint(name, content), scenario, seed)


def make_allocations(file: AllocationFile, scenario: Scenario, episode: int) -> Policy:
    return file.policy(episode)


def make_itself(policy: Policy, scenario: Scenario, seed: int) -> Policy:
    return policy


def make_solver(solver: Any, scenario: Scenario, seed: int) -> Policy:
    return solver_policy(scenario, solver)


def make_by_factory(
    name: str, factory: Any, wrap: Wrap | None, scenario: Scenario, seed: int
) -> Policy:
    return call_factory(name, factory, policys_env(name, wrap, scenario, seed))


def make_member(members: Sequence[Any], scenario: Scenario, seed: int) -> Policy:
    parts = members[seed % len(members)]
    make, _ = parts.copy() if isinstance(parts, Snapshot) else parts
    return make(scenario, seed)
