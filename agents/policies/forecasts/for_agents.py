"""Which forecast `credit-pg` acts on, in training and after it. Needs the `rl` extra."""

from collections.abc import Mapping
from typing import Any

from fdmc_gym.encoding import ObservationCoder
from fdmc_gym.scenario import Scenario

from ...rl.models.forecast_model import ForecastModel, LearnedForecaster
from ..rules import Rule
from .law_forecaster import MeanLogForecaster
from .linear import Forecaster


def agents_forecaster(
    scenario: Scenario, learned: ForecastModel | None, settings: Mapping[str, Any]
) -> Rule | None:
    """`learned` is the agent's own forecast, if it was fitted to this fading and these reports.

    One small forecast for all speeds and delay spreads is far worse than a hand-made one that is
    told them. So elsewhere an agent gets `sca-expected`'s, or `sca-mean`'s if its model is not
    told how good the reports are.
    """
    if scenario.has_perfect_csi:
        return None
    if learned:
        return LearnedForecaster(learned, ObservationCoder(scenario))
    return MeanLogForecaster(scenario) if settings.get("condition_rank") else Forecaster(scenario)
