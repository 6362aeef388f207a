"""From the names that a user gives to checked players, and to the keys of their results."""

import os
import uuid
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdmc_gym import FdmcEnv
from fdmc_gym.scenario import Scenario

from ..policies.registry import SHIPPED_AGENTS, build_policy, find_source
from ..policies.shipped import shipped_weights
from ..policies.table import POLICIES
from ..runtime.libraries import has_extra
from .jobs import Player
from .protocol import PROTOCOL
from .store import code_digest, digest
from .user_code import UserCode, watching_reads


@dataclass(frozen=True)
class Entrant:
    """A row of the table: one policy, or one agent's training seeds."""

    label: str
    players: tuple[Player, ...]


def default_policies(scenario: Scenario) -> list[str]:
    return [
        name
        for name, entry in POLICIES.items()
        if entry.applies_to(scenario)
        and entry.by_default(scenario)
        and (entry.extra is None or has_extra(entry.extra))
    ]


def read_entrants(names: Sequence[str | os.PathLike[str]], scenario: Scenario) -> list[Entrant]:
    entrants: dict[str, Entrant] = {}
    for name in dict.fromkeys(names):
        if not isinstance(name, str | os.PathLike):
            raise TypeError(
                f"policies must be names or paths, not {type(name).__name__}. "
                'Name a policy of your own as "package.module:factory".'
            )
        label = text = os.fspath(name)
        members = [text]
        if "=" in text and not os.path.exists(text):
            label, members = _split_label(text)
        if label in entrants:
            raise ValueError(
                f"Two policies are labelled {label!r}. Give each its own: LABEL=POLICY."
            )
        entrants[label] = Entrant(
            label, tuple(_player(member, scenario) for member in dict.fromkeys(members))
        )
    return list(entrants.values())


def results_key(player: Player, scenario: Scenario) -> str:
    """Changes whenever the player's results may. Raises if a file does not fit the scenario."""
    identity: Any = "bound"
    if source := player.source:
        if player.code is not None and not player.code.files:
            identity = uuid.uuid4().hex  # its source is out of sight, so nothing may be reused
        elif player.code is not None:
            identity = [source.name, player.code.digest, _first_action(player, scenario)]
        elif source.content is not None:
            build_policy(source, scenario, seed=0)
            identity = [digest(source.content), digest(source.statistics)]
        elif source.name in SHIPPED_AGENTS:
            build_policy(source, scenario, seed=0)
            identity = [source.name, digest(shipped_weights(source.name, scenario).read_bytes())]
        else:
            identity = [source.name]
    return digest([PROTOCOL.version, code_digest(), np.__version__, scenario.describe(), identity])


def _split_label(text: str) -> tuple[str, list[str]]:
    """Labels and paths may both hold "=", so cut where the first member is a file, or else last."""
    cuts = [index for index, letter in enumerate(text) if letter == "=" and index]
    files = [cut for cut in cuts if os.path.exists(text[cut + 1 :].split(",")[0])]
    if not cuts:
        return text, [text]
    cut = files[0] if files else cuts[-1]
    members = text[cut + 1 :]
    return text[:cut], [members] if os.path.exists(members) else members.split(",")


def _player(name: str, scenario: Scenario) -> Player:
    source = find_source(name)
    if not source.is_factory:
        return Player(source)
    code = UserCode.of(name)
    with watching_reads(name):
        code.activate()
        _first_action(Player(source, code), scenario)
    return Player(source, UserCode.of(name))


def _first_action(player: Player, scenario: Scenario) -> str | None:
    """A digest of how the policy acts, which catches changes that its files do not show.

    None if it acts at random, or fails. A failure is reported when the episodes are played.
    """
    observation, _ = FdmcEnv(**scenario.keywords()).reset(seed=0)
    actions = set()
    for _ in range(2):
        with (
            warnings.catch_warnings(record=True),
            suppress(Exception, SystemExit),
            player.ready(scenario, 0) as policy,
        ):
            action, _ = policy.predict(
                observation.copy(), state=None, episode_start=np.array([True]), deterministic=True
            )
            actions.add(digest(np.asarray(action, dtype=np.float32).tobytes()))
    return actions.pop() if len(actions) == 1 else None
