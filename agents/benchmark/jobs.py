"""One policy on one episode: the unit of work, which gives the same result wherever it runs."""

import random
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdmc_gym import FdmcEnv
from fdmc_gym.env import make_env

from ..loading.specs import PolicySpec
from ..policies.rules import EachCell, Policy
from ..runtime.libraries import library_versions, one_thread
from ..runtime.snapshots import SentScenario
from .fingerprints import warm_up
from .play import play_bound, play_policy
from .scoring import Record

MAX_WARNINGS = 5


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a worker needs for any episode of a series. With no spec, it plays the bound."""

    scenario: SentScenario
    spec: PolicySpec | None
    split: str


class Outcome(NamedTuple):
    record: Record | None
    libraries: dict[str, str]
    failure: str | None = None
    lacked_a_file: bool = False  # a module or data, which another process may have


def play_episode(setup: Setup, episode: int) -> Outcome:
    try:
        if setup.spec and setup.spec.builtin:
            with setup.scenario.opened() as scenario:
                warm_up(setup.spec.name, scenario)
        had_torch = "torch" in sys.modules
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default")
            record = _play(setup, episode)
            if not had_torch and "torch" in sys.modules:  # too late for its seed and its threads
                record = _play(setup, episode)
    except (Exception, SystemExit) as error:  # a user's policy may raise anything
        if isinstance(error.__cause__, KeyboardInterrupt):  # as compiled code passes on Ctrl-C
            raise KeyboardInterrupt from None
        failure = f"{type(error).__name__}: {error} (episode {episode})"
        return Outcome(None, {}, failure, isinstance(error, ImportError | OSError))
    messages = {str(w.message) for w in caught if w.category is RuntimeWarning}
    return Outcome(record | {"warnings": sorted(messages)[:MAX_WARNINGS]}, library_versions())


def _play(setup: Setup, episode: int) -> Record:
    with setup.scenario.opened() as scenario, _global_seeds(episode), one_thread():
        env = make_env(scenario)
        if setup.spec is None:
            return play_bound(env, setup.split, episode)
        return play_policy(env, _new_policy(setup.spec, env, episode), setup.split, episode)


def _new_policy(spec: PolicySpec, env: FdmcEnv, seed: int) -> Policy:
    """Nothing carries over from earlier episodes, and nothing passes between cells."""
    if spec.central:
        return spec.central(env)
    if not env.scenario.cell_axis:
        return spec.make(env.scenario, seed)
    (n_cells,) = env.scenario.cell_axis
    return EachCell([spec.make(env.scenario, seed * n_cells + c) for c in range(n_cells)])


@contextmanager
def _global_seeds(seed: int) -> Iterator[None]:
    """Seed the global generators that a user's policy may draw from, and put them back after."""
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed % 2**32)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            restore.enter_context(torch.random.fork_rng(devices=[]))
            torch.default_generator.manual_seed(seed)
        yield
