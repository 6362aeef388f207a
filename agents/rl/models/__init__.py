"""The shared models by name."""

from collections.abc import Mapping
from typing import Any

from fdmc_gym import checks
from fdmc_gym.scenario import Scenario

from .conditioning import Conditioning
from .forecast_model import ForecastModel
from .lean_model import LeanModel
from .legacy_deep_model import DeepModel
from .node_inputs import Reading
from .rate_rounds import RateRounds

MODELS = ("lean", "deep")
SHAPE = ("network", "width", "pair_width", "rounds", "power_range")
UNNAMED_SHAPE: dict[str, Any] = {"network": "deep", "power_range": 4.0}  # in older files


def shape_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `make_model`, from a learner's settings."""
    return {name: {**UNNAMED_SHAPE, **settings}[name] for name in SHAPE}


def make_model(
    reading: Reading, network: str, width: int, pair_width: int, rounds: int, power_range: float
) -> Any:
    """`model(observations, sizes)` gives a `Proposal`."""
    if checks.choice("network", network, MODELS) == "lean":
        return LeanModel(reading, width, pair_width, rounds, power_range)
    if reading.n_maps or reading.coded or power_range != UNNAMED_SHAPE["power_range"]:
        raise ValueError(
            "The deep model reads nothing of other cells, picks no MCS, and has no other "
            "power_range. Use the lean one."
        )
    return DeepModel(reading.n_features, width, pair_width, rounds)


def make_agent(reading: Reading, settings: Mapping[str, Any], home: Scenario) -> Any:
    """The shared model with the parts that `credit-pg`'s settings add, each None if it is off."""
    model = make_model(reading, **shape_of(settings))
    biases = {name: value for name, value in model.named_parameters() if name.endswith("bias")}
    rounds, rank = settings.get("rate_rounds"), settings.get("condition_rank")
    model.rates = RateRounds(reading.n_channels, rounds) if rounds else None
    model.forecast = ForecastModel() if settings.get("forecast_updates") else None
    model.conditioning = Conditioning(biases, home, rank) if rank else None
    return model
