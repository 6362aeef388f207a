"""One policy on one episode: the unit of work, which gives the same result wherever it runs."""

import math
import sys
import warnings
from dataclasses import dataclass
from typing import NamedTuple

from fdmc_gym.env import make_env
from fdmc_gym.scenario import Scenario

from ..loading.specs import PolicySpec
from ..loading.wrapping import wrapped
from ..policies.rules import EachCell
from ..runtime.libraries import global_seeds, library_versions, one_thread
from ..runtime.snapshots import SentScenario
from .fingerprints import warm_up
from .marks import JOINED_CELLS, marking
from .play import play_bound, play_policy
from .scoring import Record
from .wrapped_play import ScoredEnv, play_wrapped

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
    with setup.scenario.opened() as scenario, global_seeds(episode), one_thread():
        if setup.spec is None:
            return play_bound(make_env(scenario), setup.split, episode)
        return _play_spec(setup.spec, scenario, setup.split, episode)


def _play_spec(spec: PolicySpec, scenario: Scenario, split: str, episode: int) -> Record:
    """Nothing carries over from earlier episodes, and nothing passes between cells."""
    make, wrap = spec.open()
    env = make_env(scenario) if wrap is None else ScoredEnv(scenario)
    if spec.central:
        return play_policy(env, spec.central(env), split, episode)
    outer = None if wrap is None else wrapped(spec.name, wrap, env)
    n_agents = n_cells = math.prod(scenario.cell_axis)
    if scenario.cell_axis:
        n_agents = n_cells if outer is None else len(outer.possible_agents)
        policies = [spec.open()[0](scenario, episode * n_agents + i) for i in range(n_agents)]
    else:
        policies = [make(scenario, episode)]

    with marking(env) as marks:
        if isinstance(env, ScoredEnv):
            record = play_wrapped(env, outer, policies, split, episode)
        else:
            policy = EachCell(policies) if scenario.cell_axis else policies[0]
            record = play_policy(env, policy, split, episode)
    return record | dict.fromkeys(marks + [JOINED_CELLS] * (n_agents < n_cells), True)
