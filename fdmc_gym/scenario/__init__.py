"""The ids, and the way from an id and a user's keywords to a `Scenario`."""

import warnings
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import gymnasium

from .. import checks
from ..channel.fading import FADING_MODELS
from ..channel.geometry import MAX_MEAN_GAIN, peak_mean_gain
from ..files.traces import Trace, load_trace
from ..keywords import name_of, values_of
from ..network.geometry import check_gain_between_stations
from ..network.parameters import NetworkScenario
from ..objectives import Objective, make_objective, objective_keywords
from ..parameters import Scenario
from .idle_keywords import idle_keywords
from .unit_mistakes import unit_mistakes

__all__ = ["PRESETS", "NetworkScenario", "Scenario", "make_scenario"]

_MOBILE = {"speed_kmh": 30, "delay_spread_s": 1e-6, "report_delay_slots": 4, "report_error_db": -10}
PRESETS: dict[str, dict[str, Any]] = {
    "FDMC-v0": {},
    "FDMC-Small-v0": {"n_subcarriers": 8, "n_downlink": 3, "n_uplink": 3},
    "FDMC-Paper-v0": {"si_isolation_db": 0, "bs_power_dbm": 46},
    "FDMC-Mobile-v0": _MOBILE,
    "FDMC-Fair-v0": {"objective": "fair"},
    "FDMC-Traffic-v0": {"objective": "traffic", "episode_slots": 100},
    "FDMC-Network-v0": {
        "n_cells": 7,
        "n_subcarriers": 16,
        "n_downlink": 4,
        "n_uplink": 4,
        "speed_kmh": 30,
        "objective": "fair",
    },
    "FDMC-QoS-v0": {"objective": "minimum-rate"},
    "FDMC-LongTerm-v0": {
        "objective": "minimum-rate",
        "averaging_slots": "episode",
        "n_subcarriers": 8,
        "speed_kmh": 30,
        "delay_spread_s": 1e-6,
    },
    "FDMC-Outage-v0": _MOBILE | {"objective": "minimum-rate"},
    "FDMC-Energy-v0": {"objective": "energy"},
    "FDMC-Modem-v0": _MOBILE
    | {"objective": "fair", "link": "coded", "sinr_gap_db": 2, "evm": 0.035},
}


def make_scenario(preset: str | Scenario, keywords: dict[str, Any]) -> Scenario:
    """The scenario of a registered id, with `keywords` in place of its own values."""
    if isinstance(preset, Scenario):
        return preset
    if (registered := _registered_keywords(preset)) is not None:
        keywords = _without_older_names(registered) | _without_older_names(keywords)
        preset = keywords.pop("preset", "FDMC-v0")
    own = PRESETS[checks.choice("environment id", preset, PRESETS)]
    kind = NetworkScenario if "n_cells" in own else Scenario
    keywords, names = _without_older_names(keywords), [keyword.name for keyword in fields(kind)]
    _check_names(preset, keywords, [*names, *objective_keywords()])
    values = {name: value for name, value in (own | keywords).items() if name in names}
    values["objective"] = _objective(values.get("objective", Scenario.objective), keywords, names)
    if not values["objective"].takes_windows:
        values["averaging_slots"] = keywords.get("averaging_slots", 1)  # and not the id's own

    if values.get("trace") is not None and kind is Scenario:
        if not isinstance(values["trace"], Trace):
            radio = {"noise_dbm", "si_residual_db", "si_isolation_db"} & set(values)
            receiver = Scenario(**{name: values[name] for name in radio})
            values["trace"] = load_trace(values["trace"], receiver.noise_w, receiver.mean_si_gain)
        for name, size in values["trace"].sizes._asdict().items():
            if keywords.get(name, size) != size:
                raise ValueError(f"{name} is {size} in the trace. Leave that keyword out.")
            values[name] = size

    scenario = kind(**values)
    if scenario.averaging_slots != 1 and not scenario.objective.takes_windows:
        raise ValueError(
            'averaging_slots is for objective="minimum-rate", "max-min" or a Utility, and has no '
            f"effect on {scenario.objective.name!r}. Leave it out."
        )
    checks.choice("fading", scenario.fading, FADING_MODELS)
    if peak_mean_gain(scenario) > MAX_MEAN_GAIN:
        raise ValueError(
            f"The mean gains would exceed {MAX_MEAN_GAIN:g} per watt. "
            "Raise noise_dbm or path_loss_at_1m_db, or lower bs_antenna_gain_dbi."
        )
    if isinstance(scenario, NetworkScenario):
        check_gain_between_stations(scenario)
    scenario.describe()  # tries out a user's own functions
    idle = idle_keywords(scenario, make_scenario(preset, {})) if keywords else {}
    for name, reason in idle.items():
        warnings.warn(f"{name} has no effect, since {reason}. Leave it out.", stacklevel=2)
    for name, mistake in unit_mistakes(scenario):
        if name not in idle:
            warnings.warn(f"{name} {mistake}", stacklevel=2)
    return scenario


def _objective(given: Any, keywords: dict[str, Any], cell_names: list[str]) -> Objective:
    others = {name: value for name, value in keywords.items() if name not in cell_names}
    objective = make_objective(given, others)
    if shared := set(values_of(objective)) & set(cell_names):
        raise ValueError(
            f"The objective {objective.name!r} has a field {min(shared)}, which is a keyword of "
            "the cell. Give the field another name."
        )
    return objective


def _registered_keywords(env_id: Any) -> dict[str, Any] | None:
    """Those of an id that a user registered with our entry point."""
    spec = gymnasium.registry.get(env_id) if isinstance(env_id, str) else None
    if spec is None or env_id in PRESETS:
        return None
    entry: Any = spec.entry_point
    path = entry if isinstance(entry, str) else f"{entry.__module__}:{name_of(entry)}"
    if path not in ("fdmc_gym:FdmcEnv", "fdmc_gym.env:FdmcEnv"):
        raise ValueError(f'{env_id} is not registered with entry_point="fdmc_gym.env:FdmcEnv".')
    if spec.additional_wrappers or spec.max_episode_steps is not None:
        raise ValueError(
            f"{env_id} is registered with wrappers or max_episode_steps, which would not act here. "
            "Set episode_slots, and give wrappers as Entry(policy, wrap=...)."
        )
    return {name: value for name, value in spec.kwargs.items() if name != "render_mode"}


def _without_older_names(keywords: dict[str, Any]) -> dict[str, Any]:
    keywords = dict(keywords)
    older = keywords.pop("demand", keywords.get("objective"))
    if older is not None and keywords.setdefault("objective", older) != older:
        raise ValueError("demand is the older name of objective, and they differ. Give only one.")
    return keywords


def _check_names(preset: str, names: Iterable[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            advice = checks.suggestions(name, known)
            if name in (keyword.name for keyword in fields(NetworkScenario)):
                advice = "This is a single cell, and that keyword is for FDMC-Network-v0."
            elif name in ("spread", "autoreset_mode"):
                advice = "That keyword is for the native vector environment of gym.make_vec."
            # In Python's own words, which TorchRL looks for when it tries out its keywords.
            raise TypeError(f"{preset} got an unexpected keyword argument {name!r}. {advice}")
