"""From rates and power to a reward. An objective is a file here, and an entry in `OBJECTIVES`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .. import checks
from ..keywords import values_of
from .base import Objective
from .energy import Energy
from .fair import ProportionalFair
from .full_buffer import FullBuffer
from .function import RewardFunction
from .minimum_rate import MinimumRate
from .traffic import Traffic
from .utility import Utility

OBJECTIVES: dict[str, Any] = {
    kind.name: kind for kind in (FullBuffer, ProportionalFair, Traffic, MinimumRate, Energy)
}
USERS_OWN = {kind.name: kind for kind in (Utility, RewardFunction)}
# Every stored description has these, whatever its objective.
ALWAYS_DESCRIBED = values_of(Traffic())


def objective_keywords() -> dict[str, Objective]:
    """The objective that each keyword belongs to, at its defaults."""
    return {name: kind() for kind in OBJECTIVES.values() for name in values_of(kind())}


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
        given = kind(**{name: keywords[name] for name in values_of(kind()) if name in keywords})
    for name, owner in objective_keywords().items():
        if name in keywords and not isinstance(given, type(owner)):
            check = owner.__dataclass_fields__[name].metadata["check"]
            if check(name, keywords[name]) != getattr(owner, name):
                raise ValueError(f'{name} has no effect without objective="{owner.name}".')
    own = {name: keywords[name] for name in values_of(given) if name in keywords}
    return replace(given, **own) if own else given


def kind_described(description: Mapping[str, Any]) -> type[Objective]:
    """The objective's class, from what `Scenario.describe` gave."""
    name, known = description["demand"], OBJECTIVES | USERS_OWN
    if name not in known:
        raise ValueError(f"The objective {name!r} is from a newer release. Upgrade fdmc-gym.")
    return known[name]
