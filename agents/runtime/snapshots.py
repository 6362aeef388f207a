"""Users' objects, frozen with their code, so that every process plays with the same thing."""

import pickle
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from fdmc_gym.channel.fading import FADING_MODELS
from fdmc_gym.keywords import values_of
from fdmc_gym.scenario import Scenario

from .code_digest import code_digest
from .pickling import pickle_with_code

MAY_BE_CODE = ("objective", "user_positions_m", "path_loss_db")


class Snapshot:
    """An object as it is now. If it cannot be pickled, `obstacle` says why, and it stays here."""

    def __init__(self, original: Any) -> None:
        self._content: bytes | None = None
        self._original, self.obstacle = None, None
        self._digest = code_digest(original)
        try:
            self._content = pickle_with_code(original)
            self.copy()
        except Exception as error:  # pickling can raise anything
            self._content, self._original = None, original
            self.obstacle = f"{type(error).__name__}: {error}"

    @property
    def digest(self) -> str | None:
        """Of the object and its code. None where an edit might not show."""
        return self._digest

    def copy(self) -> Any:
        """With its own classes and module globals, so that no copy sees another's changes."""
        return self._original if self._content is None else pickle.loads(self._content)


class SentScenario:
    """A scenario that takes a user's own fading model, objective and functions along."""

    def __init__(self, scenario: Scenario) -> None:
        model = FADING_MODELS[scenario.fading]
        self.has_own_fading = not getattr(model, "__module__", "").startswith("fdmc_gym.")
        self._snapshot = Snapshot({name: getattr(scenario, name) for name in MAY_BE_CODE})
        self._fading, self._model = Snapshot(model), None
        self._bare = replace(scenario, **{name: getattr(Scenario, name) for name in MAY_BE_CODE})
        self.fading_digest = self._fading.digest if self.has_own_fading else None
        self.functions_digest: str | None = None  # a new one, where an edit might not show
        if scenario.has_opaque_code:
            self.functions_digest = uuid.uuid4().hex
        elif any(map(callable, values_of(scenario.objective).values())):
            self.functions_digest = code_digest(values_of(scenario.objective)) or uuid.uuid4().hex
        self.travels = not (self._snapshot.obstacle or self._fading.obstacle)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_model": None}

    @contextmanager
    def opened(self) -> Iterator[Scenario]:
        before = dict(FADING_MODELS)
        FADING_MODELS[self._bare.fading] = self._model = self._model or self._fading.copy()
        try:
            yield replace(self._bare, **self._snapshot.copy())
        finally:
            FADING_MODELS.clear()
            FADING_MODELS.update(before)
