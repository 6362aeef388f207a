"""From whatever a user gives to a spec: a way to make that policy anew, in any process."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from fdmc_gym import FdmcEnv
from fdmc_gym.env import OneCell, make_env
from fdmc_gym.scenario import Scenario

from ..policies.rules import Policy
from ..policies.table import POLICIES, Builtin, builtin_for
from ..runtime.libraries import require_extra
from ..runtime.snapshots import Snapshot
from .allocations import AllocationFile, is_allocation_file
from .factories import call_factory, import_factory
from .names import File, find_file


@dataclass(frozen=True)
class PolicySpec:
    name: str
    identity: str  # stored results with another one are not even tried
    make: Callable[[Scenario, int], Policy]  # for one cell; a single one's seed is the episode
    builtin: Builtin | None = None
    notes: tuple[str, ...] = ()  # for the report
    travels: bool = True  # to other processes
    is_timed: bool = True

    @property
    def central(self) -> Callable[[FdmcEnv], Policy] | None:
        return self.builtin.central if self.builtin else None


def spec_of_name(name: str, scenario: Scenario, episodes: range, split: str = "test") -> PolicySpec:
    """Raises if the name is unknown, or if its file does not fit the scenario."""
    if name in POLICIES:
        builtin = builtin_for(name, scenario)
        return PolicySpec(name, name, builtin.build, builtin)
    file = find_file(name)
    if file is None:
        return _of_factory(name, name, import_factory(name))
    if is_allocation_file(file.path):
        allocations = AllocationFile(file.path, scenario, episodes, split)
        note = f"{name} holds allocations that were made beforehand, so it has no decision time."
        make = partial(_allocations, allocations)
        return PolicySpec(name, allocations.digest, make, notes=(note,), is_timed=False)
    policy = open_file(file, scenario, seed=0)
    if file.is_zip:
        return _of_model(name, policy)
    content = file.path.read_bytes()
    return PolicySpec(
        name, hashlib.sha256(content).hexdigest(), partial(_checkpoint, name, content)
    )


def spec_of_object(name: str, given: Any, scenario: Scenario) -> PolicySpec:
    """Of a live model, or of a factory that takes the environment."""
    is_live = callable(getattr(given, "predict", None)) and not isinstance(given, type)
    if is_live and _is_instance(given, "stable_baselines3", "BaseAlgorithm", "BasePolicy"):
        from .sb3_models import live_model_policy

        return _of_model(name, live_model_policy(name, given, scenario))
    if is_live:
        if getattr(given, "is_tied_to_env", False):
            raise ValueError(f"{name} is tied to the env that it was made for. Give its name.")
        return _of_live(name, f"object {name}", given, scenario)
    if not callable(given) or _is_instance(given, "torch", "Module"):
        raise TypeError(
            f"{name} must be a name, an object with predict, or a factory that takes the "
            f"environment and returns one, not a {type(given).__name__}."
        )
    return _of_factory(name, f"factory {name}", given)


def open_file(file: File, scenario: Scenario, seed: int | None, env: Any = None) -> Any:
    if is_allocation_file(file.path):
        raise ValueError(f"{file.name} answers only the test episodes. Give it to the leaderboard.")
    require_extra("rl", file.name)
    if not file.is_zip:
        return _checkpoint(file.name, file.path.read_bytes(), scenario, seed)
    from .sb3_zips import zip_policy

    return zip_policy(file.name, file.path, file.statistics, scenario, env)


def _checkpoint(name: str, content: bytes, scenario: Scenario, seed: int | None) -> Policy:
    from ..policies.learned import checkpoint_policy
    from ..rl.checkpoint import read_checkpoint

    return checkpoint_policy(name, read_checkpoint(name, content), scenario, seed)


def _allocations(file: AllocationFile, scenario: Scenario, episode: int) -> Policy:
    return file.policy(episode)


def _of_model(name: str, policy: Any) -> PolicySpec:
    return _of_snapshot(name, policy.digest(), Snapshot(policy), _copy, policy.notes)


def _of_live(name: str, identity: str, policy: Any, scenario: Scenario) -> PolicySpec:
    snapshot = Snapshot(policy)
    if snapshot.obstacle and scenario.cell_axis:
        raise ValueError(
            f"{name} cannot be copied ({snapshot.obstacle}), and each cell needs its own. "
            "Give a factory that makes it."
        )
    return _of_snapshot(name, identity, snapshot, _copy)


def _of_factory(name: str, identity: str, factory: Callable[[Any], Any]) -> PolicySpec:
    return _of_snapshot(name, identity, Snapshot(factory), partial(_call, name))


def _of_snapshot(
    name: str, identity: str, snapshot: Snapshot, make: Callable[..., Policy], notes: Any = ()
) -> PolicySpec:
    if snapshot.obstacle:
        notes = (
            *notes,
            f"{name} cannot be pickled ({snapshot.obstacle}), so it plays in one process, "
            "and any state that it keeps carries over between episodes.",
        )
    travels = snapshot.obstacle is None
    return PolicySpec(name, identity, partial(make, snapshot), notes=tuple(notes), travels=travels)


def _copy(snapshot: Snapshot, scenario: Scenario, seed: int) -> Policy:
    return snapshot.copy()


def _call(name: str, snapshot: Snapshot, scenario: Scenario, seed: int) -> Policy:
    """The factory gets a new environment, and never the one that it is scored in."""
    env = OneCell(scenario) if scenario.cell_axis else make_env(scenario)
    return call_factory(name, snapshot.copy(), env)


def _is_instance(given: Any, package: str, *class_names: str) -> bool:
    """Without importing the package."""
    return any(
        kind.__module__.startswith(package) and kind.__name__ in class_names
        for kind in type(given).__mro__
    )
