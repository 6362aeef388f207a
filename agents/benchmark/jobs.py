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
from fdmc_gym.scenario import Scenario

from ..policies.registry import Source, build_policy
from ..policies.rules import Policy
from ..runtime.libraries import library_versions, one_thread
from .play import Record, play_bound, play_policy
from .user_code import UserCode


@dataclass(frozen=True)
class Player:
    """All that a worker needs to make a policy. With no source, it stands for the bound."""

    source: Source | None
    code: UserCode | None = None

    @contextmanager
    def ready(self, scenario: Scenario, seed: int) -> Iterator[Policy]:
        """A new policy, so that nothing carries over from the episodes that ran before."""
        assert self.source is not None
        if self.code is not None:
            self.code.activate()
        with _global_seeds(seed):
            policy = build_policy(self.source, scenario, seed)
            with one_thread():
                yield policy


class Outcome(NamedTuple):
    record: Record | None
    failure: str | None
    libraries: dict[str, str]


def run_job(scenario: Scenario, player: Player, episode: int) -> Outcome:
    env = FdmcEnv(**scenario.keywords())
    if player.source is None:
        with one_thread():
            return Outcome(play_bound(env, "test", episode), None, library_versions())
    try:
        with (
            player.ready(scenario, episode) as policy,
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("default")
            record = play_policy(env, policy, "test", episode)
    except (Exception, SystemExit) as error:  # a user's policy may raise anything
        if isinstance(error.__cause__, KeyboardInterrupt):  # as compiled code passes on Ctrl-C
            raise KeyboardInterrupt from None
        return Outcome(None, f"{type(error).__name__}: {error} (episode {episode})", {})
    record["warnings"] = sorted({str(w.message) for w in caught if w.category is RuntimeWarning})[
        :5
    ]
    return Outcome(record, None, library_versions())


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
