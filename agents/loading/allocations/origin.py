"""Refusing allocations that were made for another problem. They would be feasible, and would
score badly in silence."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fdmc_gym.episodes import Episode
from fdmc_gym.files.stored_array import StoredArray
from fdmc_gym.files.trace_shapes import long_axes
from fdmc_gym.keywords import values_of
from fdmc_gym.link.shannon import SHANNON
from fdmc_gym.objectives import FullBuffer, Objective
from fdmc_gym.objectives.base import priorities
from fdmc_gym.recording import true_gains
from fdmc_gym.scenario import Scenario
from fdmc_gym.sizes import GAIN_NAMES

FORMAT_VERSION, VERSION_NAME = 3, "fdmc_dataset_version"
VERSION_WITHOUT_LEAKAGE = 2  # is still written where it suffices, so that more programs can read it
WEIGHT_NAMES = ("downlink_weight", "uplink_weight")


def format_version(scenario: Scenario) -> int:
    return FORMAT_VERSION if scenario.leakage else VERSION_WITHOUT_LEAKAGE


def scenario_variables(scenario: Scenario) -> dict[str, Any]:
    """What a data set holds once."""
    objective = scenario.objective
    return {
        "bs_budget_w": scenario.budgets_w[0],
        "uplink_budget_w": scenario.budgets_w[1:],
        "sinr_gap_db": scenario.sinr_gap_db,
        "evm": scenario.evm,
        **({"si_leakage_db": scenario.si_leakage_db} if scenario.leakage else {}),
        "episode_slots": scenario.episode_slots,
        **{name: value for name, value in values_of(objective).items() if not callable(value)},
        "objective_check": _objective_check(objective, scenario.sizes.n_users),
    }


def slot_variables(scenario: Scenario, episode: Episode) -> dict[str, np.ndarray]:
    """What a data set holds of each slot's problem."""
    gains = np.array(list(true_gains(scenario, episode)))
    weight = priorities(scenario, [episode]).repeat(len(gains), axis=0)
    check = np.array([np.log1p(slot, dtype=np.float64).mean() for slot in gains])
    return {
        "channel_check": check + scenario.leakage,  # answers may not have copied si_leakage_db
        **dict(zip(GAIN_NAMES, scenario.sizes.unpack(gains), strict=True)),
        **dict(zip(WEIGHT_NAMES, np.hsplit(weight, [scenario.n_downlink]), strict=True)),
    }


def check_origin(
    groups: list[list[StoredArray]], scenario: Scenario, episodes: Sequence[Episode]
) -> None:
    """Whatever they hold of a data set's variables must fit these episodes, in one group at least:
    a workspace may hold the training data too."""
    differences = [next(_differences(stored, scenario, episodes), None) for stored in groups]
    if differences and all(differences):
        raise ValueError(
            f"it was made for other slots or another scenario: {differences[0]}. Make the data set "
            f"with --split {episodes[0].split}, and with the same --env, --set and --seed as here."
        )


def _differences(
    stored: list[StoredArray], scenario: Scenario, episodes: Sequence[Episode]
) -> Iterator[str]:
    by_key = defaultdict(list)
    for array in (array for array in stored if not array.not_numbers):
        by_key[array.key].append(array)
    here = scenario_variables(scenario)
    versions = [version.read().item() for version in by_key[VERSION_NAME]]
    if scenario.leakage and any(version <= VERSION_WITHOUT_LEAKAGE for version in versions):
        yield f"it has no si_leakage_db, and here that is {scenario.si_leakage_db:g}"
    for array in () if scenario.leakage else by_key["si_leakage_db"]:
        if (stated := _shaped(array, ())) is not None and stated > -np.inf:
            yield f"its {array.name} is {_shown(stated)}, and here there is no leakage"
    if 1 in versions:
        sum_rate = _objective_check(FullBuffer(), scenario.sizes.n_users)
        if scenario.curve != SHANNON or here["objective_check"] != sum_rate:
            yield "a data set of version 1 is for the sum rate, with no sinr_gap_db or evm"
    for key, value in here.items():
        for array in by_key[key]:
            shapes = np.shape(value), ()
            stated = next((v for s in shapes if (v := _shaped(array, s)) is not None), value)
            if not _are_close(key, stated, value).all():
                yield f"its {array.name} is {_shown(stated)}, and here it is {_shown(value)}"

    n_slots = scenario.episode_slots
    for array in by_key["channel_check"]:
        if long_axes(array.shape) != long_axes((len(episodes) * n_slots,)):
            yield f"its {array.name} has shape {array.shape}, not one number for each slot"
    held: dict[StoredArray, np.ndarray | None] = {}
    for place, episode in enumerate(episodes):
        for key, values in slot_variables(scenario, episode).items():
            for array in by_key[key]:
                if array not in held:
                    held[array] = _shaped(array, (len(episodes) * n_slots, *values.shape[1:]))
                if (whole := held[array]) is not None:
                    first = place * n_slots
                    is_same = _are_close(key, whole[first : first + n_slots], values)
                    if not is_same.all():
                        slot = first + np.argwhere(~is_same)[0, 0]
                        yield f"its {array.name} differs in slot {slot} (counted from 0)"
        if not held:
            return


def _shaped(array: StoredArray, shape: tuple[int, ...]) -> np.ndarray | None:
    """None if it has another shape, as a user's own variable of that name may."""
    layouts = (array, array.transposed())
    fitting = [one for one in layouts if long_axes(one.shape) == long_axes(shape)]
    if len(fitting) == 2 and array.either_order and len(long_axes(shape)) > 1:
        return None
    return fitting[0].read().reshape(shape) if fitting else None


def _are_close(key: str, stated: Any, here: Any) -> np.ndarray:
    """A check may have passed through single precision, and the rest may have been typed."""
    return np.isclose(stated, here, rtol=1e-6 if key.endswith("_check") else 1e-3, atol=0)


def _objective_check(objective: Objective, n_users: int) -> float:
    """Its mean reward at some fixed rates and 1 W, which tells one objective from another."""
    rate = np.geomspace(1e-3, 10, 32 * n_users).reshape(n_users, -1).T
    value = objective.weighted_utility(np.ones(n_users), rate).sum(axis=-1)
    return float(objective.power_cost.net(value.mean(), 1.0))


def _shown(value: Any) -> str:
    return ", ".join(f"{number:.6g}" for number in np.ravel(value))
