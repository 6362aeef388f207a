"""From a policy's name, file or factory to the policy."""

import os
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from fdmc_gym import FdmcEnv, checks
from fdmc_gym.env import unwrap
from fdmc_gym.episodes import MAX_SEED
from fdmc_gym.scenario import Scenario

from ..runtime.libraries import require_extra
from .factories import FACTORY_NAME, call_factory
from .rules import Policy
from .table import AGENTS_WITHOUT_WEIGHTS, POLICIES, check_options, solve

SHIPPED_AGENTS = tuple(name for name, entry in POLICIES.items() if entry.extra)


@dataclass(frozen=True)
class Source:
    """A policy's name and, if it names a file, that file's content. It can go to a worker."""

    name: str
    content: bytes | None = None
    statistics: bytes | None = None  # VecNormalize's, beside a zip

    @property
    def is_factory(self) -> bool:
        return self.content is None and self.name not in POLICIES


def make_policy(
    name: str | os.PathLike[str], env: Any, seed: int | None = None, **options: Any
) -> Policy:
    """A policy for `env`, with the `predict` of Stable-Baselines3.

    `name` is a name from `fdmc list`, a checkpoint or folder from `fdmc train`, a
    Stable-Baselines3 zip, or "package.module:factory". Loading a zip runs code from it.
    `env` may be wrapped or vectorised. `options` go to the solver, as in `solve`.
    """
    if seed is not None:
        checks.integer("seed", seed, 0, MAX_SEED)
    source, scenario = find_source(name), scenario_of(env)
    check_options(source.name, options)
    if source.is_factory:
        return call_factory(source.name, env)
    if (
        source.name in POLICIES
        and (central := POLICIES[source.name].central)
        and scenario.cell_axis
    ):
        return central(unwrap(env))
    policy = build_policy(source, scenario, seed, options)
    action_space = getattr(env, "single_action_space", env.action_space)
    if action_space.dtype.kind != "f":
        if not getattr(policy, "is_discrete", False):
            raise ValueError(
                f"{source.name} gives flat actions. Use the env without MultiDiscreteAction."
            )
        policy.keep_discrete()  # type: ignore[attr-defined]
    return policy


def find_source(name: str | os.PathLike[str]) -> Source:
    if not isinstance(name, str | os.PathLike):
        raise TypeError(f"A policy is given by a name or a path, not by {type(name).__name__}.")
    name = os.fspath(name)
    if name in POLICIES:
        return Source(name)
    path = Path(os.path.expanduser(name))
    for file in (path, path / "best.safetensors", Path(f"{path}.zip")):
        if name and os.path.isfile(file):
            return _read_source(name, file)
    if FACTORY_NAME.fullmatch(name):
        return Source(name)
    if name in AGENTS_WITHOUT_WEIGHTS:
        raise ValueError(
            f"{name} ships without weights, because an MLP fits one size of cell. "
            f"Run `fdmc train {name} --env ID --out DIR`, then name DIR as the policy."
        )
    if path.suffix or len(path.parts) > 1:
        raise ValueError(
            f"There is no policy at {name}. Name a checkpoint, a folder from `fdmc train`, "
            "a Stable-Baselines3 zip, or package.module:factory."
        )
    raise ValueError(
        f"{checks.unknown_name('policy', name, POLICIES)} "
        "A checkpoint, a Stable-Baselines3 zip or package.module:factory works too."
    )


def build_policy(
    source: Source, scenario: Scenario, seed: int | None, options: dict[str, Any] | None = None
) -> Policy:
    """The policy gets the scenario, or a new environment made from it, and never a live one."""
    if source.is_factory:
        return call_factory(source.name, FdmcEnv(**scenario.keywords()))
    if source.content is None:
        entry = POLICIES[source.name]
        if entry.extra:
            require_extra(entry.extra, source.name)
        if not entry.applies_to(scenario):
            raise ValueError(f"{source.name} is for a network, such as FDMC-Network-v0.")
        return entry.build(scenario, seed, **options or {})

    require_extra("rl", source.name)
    from ..rl.checkpoint import read_checkpoint
    from .learned import checkpoint_policy
    from .zips import ZipPolicy

    content = source.content
    if content.startswith(b"PK\x03\x04"):
        return ZipPolicy(source.name, content, source.statistics, scenario)
    return checkpoint_policy(source.name, read_checkpoint(source.name, content), scenario, seed)


def scenario_of(env: Any) -> Scenario:
    """The scenario of a single, Gymnasium vector or Stable-Baselines3 vector environment."""
    inner = getattr(env, "unwrapped", None)
    scenario = getattr(inner, "scenario", None)
    if scenario is None and inner is not None and hasattr(inner, "get_attr"):
        scenario = inner.get_attr("scenario")[0]
    if not isinstance(scenario, Scenario):
        raise TypeError(f'env must come from gym.make("FDMC-..."), not be a {type(env).__name__}.')
    return scenario


def _read_source(name: str, file: Path) -> Source:
    if file.suffix == ".py":
        raise ValueError(f"{name} is a module. Name its factory, as in {file.stem}:make_policy.")
    try:
        content = file.read_bytes()
        beside = [path for path in _statistics_paths(file) if path.is_file()]
        statistics = beside[0].read_bytes() if beside and content.startswith(b"PK") else None
    except OSError as error:
        raise ValueError(f"{error.filename} cannot be read ({error.strerror}).") from None
    return Source(name, content, statistics)


def _statistics_paths(zip_path: Path) -> list[Path]:
    """Where people, CheckpointCallback and RL Zoo put VecNormalize's file, the surest first."""
    stem, folder = zip_path.stem, zip_path.parent
    prefix, *step_count = stem.rsplit("_", 2)
    kinds = ("vecnormalize", "vec_normalize")
    return [
        *(folder / f"{stem}{joint}{kind}.pkl" for kind in kinds for joint in "_.-"),
        folder / f"{'_'.join([prefix, 'vecnormalize', *step_count])}.pkl",
        folder / f"{stem}.pkl",
        folder / stem / "vecnormalize.pkl",
        *(folder / f"{kind}.pkl" for kind in kinds),
    ]


@cache
def compile_solvers(name: str = "optimal") -> None:
    """Run a solver once, so that no decision is timed with compilation or imports in it."""
    env = FdmcEnv(n_subcarriers=2, n_downlink=1, n_uplink=1)
    env.reset(seed=0)
    options = {"iterations": 1} if name == "sca-paper" else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solve(env.slot, name if POLICIES[name].solver else "sca", **options)
