"""A leaderboard's ids and policies, from the forms in which a user may give them."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from fdmc_gym.scenario import Scenario

from ..policies.table import POLICIES
from ..runtime.libraries import extra_hint, has_extra
from .factories import registered_id
from .names import split_label


def listed_ids(env: Any) -> list[str]:
    ids = listed("env", "FDMC-v0" if env is None else env)
    return list(dict.fromkeys(registered_id(str(env_id)) for env_id in ids))


def default_policies(scenarios: list[Scenario], notes: list[str]) -> list[str]:
    names = []
    for name, entry in POLICIES.items():
        if any(not entry.obstacle(own) and entry.by_default(own) for own in scenarios):
            if entry.extra and not has_extra(entry.extra):
                notes.append(f"Skipping {name}. {extra_hint(entry.extra, 'It')}")
            else:
                names.append(name)
    return names


def policies_by_label(policies: Any) -> Mapping[str, Any]:
    by_label = policies if isinstance(policies, Mapping) else _labelled(policies)
    for label in listed("policies", list(by_label)):
        if not isinstance(label, str) or not label:
            raise TypeError(f"The keys of policies are labels, such as 'mine', not {label!r}.")
    return by_label


def _labelled(names: Any) -> dict[str, list[str]]:
    labelled: dict[str, list[str]] = {}
    for name in listed("policies", names):
        if not isinstance(name, str | os.PathLike):
            raise TypeError(
                f"policies in a list must be names or paths, not {type(name).__name__}. "
                'Give a model or a factory in a dict, with a label: {"mine": model}.'
            )
        label, seeds = split_label(os.fspath(name))
        if labelled.setdefault(label, seeds) != seeds:
            raise ValueError(
                f"Two policies are labelled {label!r}. Give each its own: LABEL=POLICY."
            )
    return labelled


def listed(name: str, value: Any) -> list[Any]:
    if isinstance(value, str | os.PathLike):
        return [value]
    if not isinstance(value, Sequence):
        hint = ' For a model, give {"mine": model}.' * (name == "policies")
        raise TypeError(
            f"{name} must be a name or a list of names, not {type(value).__name__}.{hint}"
        )
    if not value:
        raise ValueError(f"{name} is empty. Name at least one.")
    return list(value)
