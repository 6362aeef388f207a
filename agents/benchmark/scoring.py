"""How a scenario is scored, and against what. It is given as `Scenario.describe` gives it, so
that stored results can be read without their trace or fading model."""

from collections.abc import Mapping
from typing import Any

from fdmc_gym.objectives import kind_described
from fdmc_gym.objectives.base import Scoring

from ..objectives.table import specifics_of

Record = dict[str, Any]  # of one episode


def scoring_of(scenario: Mapping[str, Any]) -> Scoring:
    return kind_described(scenario).scoring(scenario)


def reference_of(scenario: Mapping[str, Any]) -> str:
    """The strongest solver that sees no more than an agent does."""
    if "n_cells" in scenario:
        return "sca-priced" if scenario["backhaul"] else "sca-backoff"
    name = specifics_of(kind_described(scenario)).reference
    has_perfect_csi = (scenario["report_delay_slots"], scenario["report_error_db"]) == (0, None)
    return "sca-mean" if name == "sca" and not has_perfect_csi else name


def yardstick_names(scenario: Mapping[str, Any]) -> dict[str, str | None]:
    """What percents are taken of, and the policy that each one is. The bound is none."""
    ceiling = {"central": "central"} if "n_cells" in scenario else {"bound": None}
    return {"sca": "sca", "reference": reference_of(scenario), **ceiling}
