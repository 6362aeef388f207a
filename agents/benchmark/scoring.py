"""How a scenario is scored, and against what. It is given as `Scenario.describe` gives it, so
that stored results can be read without their trace or fading model."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from fdmc_gym.episodes import Episode
from fdmc_gym.objectives import kind_described
from fdmc_gym.objectives.base import Scoring, priorities
from fdmc_gym.objectives.windows import window_length

from ..objectives.table import specifics_of

Record = dict[str, Any]  # of one episode


def scoring_of(scenario: Mapping[str, Any]) -> Scoring:
    return kind_described(scenario).scoring(scenario)


def reference_of(scenario: Mapping[str, Any]) -> str | None:
    """The strongest solver that sees no more than an agent does, if any aims at the objective."""
    if kind_described(scenario).is_opaque:
        return None
    if "n_cells" in scenario:
        return "sca-priced" if scenario["backhaul"] else "sca-backoff"
    has_perfect_csi = (scenario["report_delay_slots"], scenario["report_error_db"]) == (0, None)
    if scenario.get("link") == "coded" or not has_perfect_csi:
        return "sca-expected"
    if window_length(scenario) > 1:
        return "sca-lookahead"
    return specifics_of(kind_described(scenario)).reference


def yardstick_names(scenario: Mapping[str, Any]) -> dict[str, str | None]:
    """What percents are taken of, and the policy that each one is. The bound is none."""
    if reference_of(scenario) is None:
        return {}
    ceiling: dict[str, str | None] = (
        {"central": "central"} if "n_cells" in scenario else {"bound": None}
    )
    if scenario.get("link") == "coded":
        ceiling["genie"] = "genie"
    return {"sca": "sca", "reference": reference_of(scenario), **ceiling}


def comparable_scores(
    scenario: Mapping[str, Any], split: str, episodes: Sequence[int], scores: np.ndarray
) -> np.ndarray:
    """Scores (..., episodes) as `scoring_of(scenario).as_rate` takes them."""
    return scoring_of(scenario).comparable(scores, weights_of(scenario, split, episodes))


def weights_of(scenario: Mapping[str, Any], split: str, episodes: Sequence[int]) -> np.ndarray:
    """The users' fixed weights: (episodes, cells, users)."""
    cells = range(scenario.get("n_cells", 1))
    rows = [Episode(split, 0, number, cell) for number in episodes for cell in cells]
    return priorities(SimpleNamespace(**scenario), rows).reshape(len(episodes), len(cells), -1)
