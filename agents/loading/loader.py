"""Turning whatever a user gives the leaderboard into specs, which specs.py defines.

That may be a name, a file, an `Entry`, an object with `predict`, a factory, a list of training
seeds, or a *team*: a dict with one policy for each cell of a network.
"""

import hashlib
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from fdmc_gym.env import make_env
from fdmc_gym.scenario import Scenario

from ..policies.table import POLICIES, builtin_for
from ..runtime.libraries import require_extra
from ..runtime.snapshots import Snapshot
from . import specs
from .allocations import AllocationFile, is_allocation_file
from .entry import Entry
from .factories import import_object
from .names import find_file
from .specs import Make, PolicySpec, open_file
from .wrapping import BadWrap, Wrap, policys_env, wrapped

# For code whose edits a replay of one episode might not show.
OWN_CODE: dict[str, Any] = {"is_users": True, "needs_digest": True}


def specs_of(
    label: str, given: Any, split: str, scenario: Scenario, episodes: range
) -> list[PolicySpec]:
    """A spec for each training seed. Raises if a name is unknown, or a policy does not fit."""
    if isinstance(given, Entry) and isinstance(given.policy, list | tuple):
        given = [Entry(own, given.wrap) for own in _distinct(given.policy)]
    seeds = _distinct(given) if isinstance(given, list | tuple) else [given]
    if not seeds:
        raise ValueError(f"{label} is empty. Name at least one.")
    names = [label] if len(seeds) == 1 else [f"{label}[{index}]" for index in range(len(seeds))]
    if (len(seeds),) == scenario.cell_axis and len(seeds) > 1 and not any(map(_is_team, seeds)):
        warnings.warn(
            f"{label} is a list of {len(seeds)}, so it is ranked as {len(seeds)} training seeds, "
            "each playing every cell. If it has one policy for each cell, give a dict: "
            '{"cell_0": first, "cell_1": second, ...}.',
            stacklevel=4,
        )
    loader = _Loader(scenario, episodes, split)
    return [loader.spec(name, own).frozen() for name, own in zip(names, seeds, strict=True)]


def spec_of_name(name: str, scenario: Scenario, episodes: range) -> PolicySpec:
    return _Loader(scenario, episodes).spec(name, name).frozen()


@dataclass(frozen=True)
class _Loader:
    """Makes specs for one scenario, under one `wrap`."""

    scenario: Scenario
    episodes: range
    split: str = "test"
    wrap: Wrap | None = None
    cell: int | None = None  # the cell whose policy this is, inside a team

    def spec(self, name: str, given: Any) -> PolicySpec:
        if isinstance(given, str | os.PathLike):
            return self._of_name(os.fspath(given))
        if isinstance(given, Entry):
            return self._of_entry(name, given)
        if isinstance(given, Mapping):
            return self._of_team(name, given)
        if callable(getattr(given, "predict", None)) and not isinstance(given, type):
            return self._of_live(name, given)
        if not callable(given) or _is_instance(given, "torch", "Module"):
            raise TypeError(
                f"{name} must be a name, an Entry, an object with predict, or a factory that takes "
                f"the environment and returns one, not a {type(given).__name__}."
            )
        return self._made(
            name,
            f"factory {name}",
            partial(specs.make_by_factory, name, given, self.wrap),
            is_users=True,
        )

    def _of_name(self, name: str) -> PolicySpec:
        if name in POLICIES:
            builtin = builtin_for(name, self.scenario)
            if builtin.central and (self.wrap or self.cell is not None):
                raise ValueError(f"{name} acts for the whole environment, bare. Give it by itself.")
            notes = builtin.notes(self.scenario)
            return self._made(name, name, partial(specs.make_builtin, name), notes, builtin=builtin)
        file = find_file(name)
        if file is None:
            found = import_object(name)
            spec = self.spec(name, found)
            return replace(spec, identity=name) if spec.identity == f"factory {name}" else spec
        if is_allocation_file(file.path):
            allocations = AllocationFile(file.path, self.scenario, self.episodes, self.split)
            note = (
                f"{name} holds allocations that were made beforehand, so it has no decision time."
            )
            if allocations.is_data_set:
                note += " It is a data set: unless you replaced them, they are its solver's labels."
            make = partial(specs.make_allocations, allocations)
            return self._made(name, allocations.digest, make, [note], is_timed=False)
        if file.is_zip and self.wrap:
            require_extra("rl", name)
            from .sb3.zips import wrapped_zip_policy

            return self._of_model(name, wrapped_zip_policy(file, self._wrapped_env(name)))
        policy = open_file(file, self.scenario, seed=0)
        if file.is_zip:
            return self._of_model(name, policy)
        content = file.path.read_bytes()
        identity, make = (
            hashlib.sha256(content).hexdigest(),
            partial(specs.make_checkpoint, name, content),
        )
        return self._made(name, identity, make, _notes_of(policy))

    def _of_entry(self, name: str, entry: Entry) -> PolicySpec:
        if entry.solver is not None:
            make = partial(specs.make_solver, entry.solver)
            return self._made(name, f"solver {name}", make, **OWN_CODE)
        if entry.wrap is None:
            return self.spec(name, entry.policy)
        if self.wrap or self.cell is not None:
            raise ValueError(
                f"{name} has a wrap inside another Entry or a dict of cells. Give one wrap for "
                'the whole: Entry({"cell_0": first, ...}, wrap=function).'
            )
        inside = replace(self, wrap=entry.wrap)
        inside._wrapped_env(name)
        spec = inside.spec(name, entry.policy)
        return replace(
            spec, name=name, identity=f"wrapped {spec.identity}", builtin=None, **OWN_CODE
        )

    def _of_team(self, name: str, team: Mapping[Any, Any]) -> PolicySpec:
        if not self.scenario.cell_axis or self.cell is not None:
            raise ValueError(f"{name} is a dict, which gives each cell of a network its policy.")
        cells = [f"cell_{cell}" for cell in range(*self.scenario.cell_axis)]
        if set(team) != set(cells):
            odd = ", ".join(sorted(map(str, set(team) ^ set(cells))))
            raise ValueError(f"{name} must have just the keys cell_0 to {cells[-1]}. See {odd}.")
        if self.wrap and set(self._wrapped_env(name, whole=True).possible_agents) != set(cells):
            raise ValueError(f"The wrap of {name} changes the agents that it names.")
        members = [
            replace(self, cell=cell).spec(f"{name}[{key}]", team[key]).frozen()
            for cell, key in enumerate(cells)
        ]
        return self._made(
            name,
            " ".join(["team", *(member.identity for member in members)]),
            partial(specs.make_member, [member.parts for member in members]),
            [note for member in members for note in member.notes],
            travels=all(member.travels for member in members),
            is_timed=all(member.is_timed for member in members),
            **OWN_CODE,
        )

    def _of_live(self, name: str, policy: Any) -> PolicySpec:
        if _is_instance(policy, "stable_baselines3", "BaseAlgorithm", "BasePolicy"):
            from .sb3.models import live_model_policy

            env = self._wrapped_env(name) if self.wrap else None
            return self._of_model(name, live_model_policy(name, policy, self.scenario, env))
        if getattr(policy, "is_tied_to_env", False):
            raise ValueError(f"{name} is tied to the env that it was made for. Give its name.")
        is_shared = self.scenario.cell_axis and self.cell is None
        if is_shared and (obstacle := Snapshot((policy, self.wrap)).obstacle):
            raise ValueError(
                f"{name} cannot be copied ({obstacle}), and each cell needs its own. "
                "Give a factory that makes it."
            )
        make = partial(specs.make_itself, policy)
        return self._made(name, f"object {name}", make, _notes_of(policy), is_users=True)

    def _of_model(self, name: str, policy: Any) -> PolicySpec:
        return self._made(
            name, policy.digest, partial(specs.make_itself, policy), policy.notes, is_users=True
        )

    def _made(
        self, name: str, identity: str, make: Make, notes: Sequence[str] = (), **traits: Any
    ) -> PolicySpec:
        return PolicySpec(name, identity, (make, self.wrap), notes=tuple(notes), **traits)

    def _wrapped_env(self, name: str, whole: bool = False) -> Any:
        """A new environment in a copy of `wrap`. In a network it has one cell's spaces, unless the
        `whole` is asked for."""
        try:
            wrap = Snapshot(self.wrap).copy()
            if whole:
                return wrapped(name, wrap, make_env(self.scenario))
            return policys_env(name, wrap, self.scenario, self.cell or 0)
        except BadWrap:
            raise
        except Exception as error:  # the user's code may raise anything
            raise ValueError(
                f"The wrap of {name} failed ({type(error).__name__}: {error})."
            ) from error


def _distinct(seeds: Sequence[Any]) -> list[Any]:
    return list({own if isinstance(own, str) else id(own): own for own in seeds}.values())


def _is_team(given: Any) -> bool:
    return isinstance(given.policy if isinstance(given, Entry) else given, Mapping)


def _notes_of(policy: Any) -> list[str]:
    """A policy may have `notes`: sentences that every table shows with its row."""
    notes = getattr(policy, "notes", ())
    return [n for n in notes if isinstance(n, str)] if isinstance(notes, list | tuple) else []


def _is_instance(given: Any, package: str, *class_names: str) -> bool:
    """`isinstance`, for classes of a package that may not be installed."""
    return any(
        kind.__module__.startswith(package) and kind.__name__ in class_names
        for kind in type(given).__mro__
    )
