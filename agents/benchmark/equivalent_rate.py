"""The equivalent rate of a score under a `Utility`, which percents are taken of.

It is the least rate r for which the sum over the users of c f(r) reaches the score: the rate that,
given to every user, would be as good. Economists call it the equally distributed equivalent. A
ratio of scores can be near 100% for a useless policy, if f plunges near 0. A ratio of these rates
cannot, and it does not move when f is shifted or scaled.

A report must not need the user's code. So the sum is tabulated, and stored with the results.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fdmc_gym.objectives import Utility
from fdmc_gym.objectives.base import Column, RewardScoring, Scoring
from fdmc_gym.objectives.concave import MAX_RATE
from fdmc_gym.scenario import Scenario

from .scoring import scoring_of, weights_of
from .store import read_or_report, write_checked

FORMAT_VERSION = 1  # it fixes RATES
# In bit/s/Hz. They are 0.1% apart from 1e-4 up, and 1% apart under that.
RATES = np.concatenate(
    [[0], np.geomspace(1e-12, 1e-4, 1850, endpoint=False), np.geomspace(1e-4, MAX_RATE, 14_300)]
)
BLOCKS = 16  # in which the rates are tabulated, to spare memory in a large cell


class EquivalentRateScoring(RewardScoring):
    headline = Column("equivalent_rate", "equiv. rate", ".4f")
    details = (Column("score", "score", ".5g"), headline)
    percents_note = (
        "Percents are of the equivalent rate: the rate in bit/s/Hz that, given to every user, "
        "would reach the mean score."
    )

    def __init__(self, scenario: Mapping[str, Any], total_utility: np.ndarray) -> None:
        super().__init__(scenario)
        self.total_utility = total_utility  # of a cell whose users all have each of RATES

    def comparable(self, score: np.ndarray, priority: np.ndarray) -> np.ndarray:
        """Takes out what random weights alone add to each episode's score. The mean stays the
        same, and the intervals no longer depend on a constant added to f."""
        weight = priority.mean(axis=(1, 2))
        excess = weight / weight.mean() - 1 if weight.any() else 0
        return score - excess * score.mean(axis=-1, keepdims=True)

    def as_rate(self, score: Any) -> Any:
        """A score over the utility's supremum, as a bound may be, counts as the supremum."""
        total = self.total_utility
        score = np.clip(score, total[0], total[-1])
        above = np.searchsorted(total, score)  # the first rate that reaches the score
        below = np.maximum(above - 1, 0)
        rise = np.where(above > 0, total[above] - total[below], 1.0)
        return RATES[below] + (RATES[above] - RATES[below]) * (score - total[below]) / rise

    def summary(self, column: Callable[[str], np.ndarray]) -> dict[str, Any]:
        return {"equivalent_rate": float(self.as_rate(column("score").mean()))}


def scoring_in(scenario: Scenario, split: str, episodes: Sequence[int]) -> Scoring:
    """How a table of these episodes is scored."""
    described = scenario.describe()
    if not isinstance(scenario.objective, Utility):
        return scoring_of(described)
    weight = _mean_weights(described, split, episodes)
    with np.errstate(all="ignore"):
        totals = [
            (weight * scenario.objective.utility(rates[:, None].repeat(len(weight), 1))).sum(axis=1)
            for rates in np.array_split(RATES, BLOCKS)
        ]
    # Rounding must not make the table fall, or it could not be searched.
    return EquivalentRateScoring(described, np.maximum.accumulate(np.concatenate(totals)))


def store_utility(scoring: Scoring, split: str, episodes: Sequence[int], folder: Path) -> None:
    """Keep what `stored_scoring` needs, if it needs anything."""
    if isinstance(scoring, EquivalentRateScoring):
        content = {"format_version": FORMAT_VERSION, "total": scoring.total_utility.tolist()}
        write_checked(_path(scoring.scenario, split, episodes, folder), content)


def stored_scoring(
    scenario: Mapping[str, Any],
    split: str,
    episodes: Sequence[int],
    folder: Path,
    on_damage: Callable[[Path], None],
) -> Scoring:
    """Release 1.2 stored no utility. Its tables take percents of the gain over sending nothing."""
    if scenario["demand"] == Utility.name:
        path = _path(scenario, split, episodes, folder)
        if path.exists() and (stored := read_or_report(path, on_damage, FORMAT_VERSION)):
            return EquivalentRateScoring(scenario, np.array(stored["total"]))
    return scoring_of(scenario)


def _mean_weights(scenario: Mapping[str, Any], split: str, episodes: Sequence[int]) -> np.ndarray:
    return weights_of(scenario, split, episodes).mean(axis=(0, 1))


def _path(scenario: Mapping[str, Any], split: str, episodes: Sequence[int], folder: Path) -> Path:
    """The table depends only on the function, whose digest the scenario has, and the weights."""
    weights = [f"{weight:.9g}" for weight in _mean_weights(scenario, split, episodes)]
    digest = hashlib.sha256(repr([scenario["utility"], weights]).encode()).hexdigest()
    return folder / "utilities" / f"{digest[:20]}.json"
