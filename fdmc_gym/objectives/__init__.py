"""From rates and power to a reward. An objective is a file here, and an entry in `OBJECTIVES`."""

from collections.abc import Mapping
from copy import copy
from dataclasses import MISSING, Field, fields, replace
from typing import Any

from .. import checks
from ..keywords import values_of
from .base import Objective
from .energy import Energy
from .fair import ProportionalFair
from .full_buffer import FullBuffer
from .function import RewardFunction
from .max_min import MaxMin
from .minimum_rate import MinimumRate
from .traffic import Traffic
from .utility import Utility

OBJECTIVES: dict[str, Any] = {
    kind.name: kind for kind in (FullBuffer, ProportionalFair, Traffic, MinimumRate, Energy, MaxMin)
}
USERS_OWN = {kind.name: kind for kind in (Utility, RewardFunction)}
# Every stored description has these, whatever its objective.
ALWAYS_DESCRIBED = values_of(Traffic())


def objective_keywords() -> dict[str, dict[str, Field]]:
    """For each keyword, the names of the objectives that have it, and its field in each."""
    owners: dict[str, dict[str, Field]] = {}
    for name, kind in OBJECTIVES.items():
        for field in fields(kind):
            owners.setdefault(field.name, {})[name] = field
    return owners


def make_objective(given: Any, keywords: Mapping[str, Any]) -> Objective:
    """From `objective=`, and the keywords that are some objective's."""
    if isinstance(given, type):
        raise ValueError(
            f"objective is the class {given.__name__}. Call it, as in Utility(np.sqrt)."
        )
    if callable(given):
        given = RewardFunction(given)
    elif not isinstance(given, Objective):
        kind = OBJECTIVES[checks.choice("objective", given, OBJECTIVES)]
        given = kind(
            **{own.name: keywords[own.name] for own in fields(kind) if own.name in keywords}
        )
    for name, owners in objective_keywords().items():
        if name in keywords and name not in values_of(given):
            _check_is_default(name, keywords[name], owners)
    own = {name: keywords[name] for name in values_of(given) if name in keywords}
    return replace(given, **own) if own else copy(given)  # without any table of old values


def _check_is_default(name: str, value: Any, owners: Mapping[str, Field]) -> None:
    """Another objective's keyword may be given at its default, as saved specs do."""
    first = next(iter(owners.values()))
    defaults = [field.default for field in owners.values() if field.default is not MISSING]
    if not any(type(value) is type(default) and value == default for default in defaults):
        check = first.metadata.get("check")
        if not check or check(name, value) not in defaults:
            choices = " or ".join(f'objective="{owner}"' for owner in owners)
            raise ValueError(f"{name} has no effect without {choices}.")


def kind_described(description: Mapping[str, Any]) -> type[Objective]:
    """The objective's class, from what `Scenario.describe` gave."""
    name, known = description["demand"], OBJECTIVES | USERS_OWN
    if name not in known:
        raise ValueError(f"The objective {name!r} is from a newer release. Upgrade fdmc-gym.")
    return known[name]
