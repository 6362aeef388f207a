"""Copies of users' objects, taken together with their code, that can be sent to any process."""

import pickle
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from fdmc_gym.channel.fading import FADING_MODELS
from fdmc_gym.keywords import values_of
from fdmc_gym.objectives import OBJECTIVES
from fdmc_gym.scenario import Scenario

from .code_digest import code_digest
from .pickling import pickle_with_code

MAY_BE_CODE = ("objective", "user_positions_m", "path_loss_db")  # fields of a scenario


class Snapshot:
    """An object as it is now, from which fresh copies can be made.

    If it cannot be pickled, `obstacle` says why. Then `copy` returns the object itself, and the
    snapshot must stay in this process.
    """

    def __init__(self, original: Any) -> None:
        self._content: bytes | None = None
        self._original, self.obstacle = None, None
        self._digest = code_digest(original)
        try:
            self._content = pickle_with_code(original)
            self.copy()  # some objects can be pickled, but not loaded
        except Exception as error:  # pickling can raise anything
            self._content, self._original = None, original
            self.obstacle = f"{type(error).__name__}: {error}"

    @property
    def digest(self) -> str | None:
        """A hash of the object and its code, or None if an edit might leave the hash unchanged."""
        return self._digest

    def copy(self) -> Any:
        """Each copy has its own classes and module globals, so none sees another's changes."""
        return self._original if self._content is None else pickle.loads(self._content)


class SentScenario:
    """A scenario, packed for a worker with the user's own fading model, objective and functions.

    A worker has not run the user's script, so its `FADING_MODELS` and `OBJECTIVES` lack whatever
    the script added. `opened` adds those entries for as long as the scenario is in use.
    """

    def __init__(self, scenario: Scenario) -> None:
        fading_model = FADING_MODELS[scenario.fading]
        objective_class = OBJECTIVES.get(scenario.objective.name)  # None for a Utility
        own_code = {name: getattr(scenario, name) for name in MAY_BE_CODE}
        # In one snapshot, so that the copied objective is an instance of the copied class.
        self._snapshot = Snapshot((own_code, objective_class))
        self._fading, self._fading_copy = Snapshot(fading_model), None
        self._bare = replace(scenario, **{name: getattr(Scenario, name) for name in MAY_BE_CODE})
        self.travels = not (self._snapshot.obstacle or self._fading.obstacle)

        # Stored results are reused only under the same digests.
        self.has_own_fading = not _is_built_in(fading_model)
        digests = [self._fading.digest] if self.has_own_fading else []
        if not _is_built_in(type(scenario.objective)):
            digests.append(code_digest(type(scenario.objective)) or uuid.uuid4().hex)
        self.classes_digest = " ".join(filter(None, digests)) or None
        self.functions_digest = _functions_digest(scenario)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_fading_copy": None}

    @contextmanager
    def opened(self) -> Iterator[Scenario]:
        # One copy for each process, since the forecasts cache what they fit for each fading model.
        self._fading_copy = self._fading_copy or self._fading.copy()
        own_code, objective_class = self._snapshot.copy()
        objectives = {own_code["objective"].name: objective_class} if objective_class else {}
        with (
            _with_entries(FADING_MODELS, {self._bare.fading: self._fading_copy}),
            _with_entries(OBJECTIVES, objectives),
        ):
            yield replace(self._bare, **own_code)


def _functions_digest(scenario: Scenario) -> str | None:
    """None without any function of the user's. A random digest matches no stored result, so it is
    given wherever an edit might go unnoticed."""
    if scenario.has_opaque_code:
        return uuid.uuid4().hex
    keywords = values_of(scenario.objective)
    if any(map(callable, keywords.values())):
        return code_digest(keywords) or uuid.uuid4().hex
    return None


def _is_built_in(kind: Any) -> bool:
    return getattr(kind, "__module__", "").startswith("fdmc_gym.")


@contextmanager
def _with_entries(table: dict[str, Any], entries: dict[str, Any]) -> Iterator[None]:
    before = dict(table)
    table.update(entries)
    try:
        yield
    finally:
        table.clear()
        table.update(before)
