"""Users' objects, frozen with their code, so that every process plays with the same thing."""

import io
import pickle
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from types import ModuleType
from typing import Any

import cloudpickle

from fdmc_gym.channel.fading import FADING_MODELS
from fdmc_gym.scenario import Scenario

from .users_modules import users_modules

MAY_BE_CODE = ("objective", "user_positions_m", "path_loss_db")


class Snapshot:
    """An object as it is now. If it cannot be pickled, `obstacle` says why, and it stays here."""

    def __init__(self, original: Any) -> None:
        self._content: bytes | None = None
        self._original, self.obstacle = None, None
        try:
            self._content = _pickle_with_code(original)
            self.copy()
        except Exception as error:  # pickling can raise anything
            self._content, self._original = None, original
            self.obstacle = f"{type(error).__name__}: {error}"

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


class _ModuleCopy:
    """Its attributes are its functions' globals, as a module's are. cloudpickle parts the two."""

    def __init__(self, namespace: dict[str, Any]) -> None:
        self.__dict__ = namespace


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is ModuleType and obj.__name__ in cloudpickle.list_registry_pickle_by_value():
            members = {name: value for name, value in vars(obj).items() if name != "__builtins__"}
            return _ModuleCopy, (self.globals_ref.setdefault(id(vars(obj)), {}),), members
        reduced = super().reducer_override(obj)
        if isinstance(reduced, tuple) and reduced[0].__name__.startswith("_make_skeleton_"):
            # cloudpickle tags each class, and loading a known tag would overwrite the original.
            make, (*definition, _tag, extra), *rest = reduced
            return make, (*definition, None, extra), *rest
        return reduced


def _pickle_with_code(original: Any) -> bytes:
    stream, registered = io.BytesIO(), cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as restore:
        for module in users_modules():
            if module.__name__ not in registered:
                cloudpickle.register_pickle_by_value(module)
                restore.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(stream).dump(original)
    return stream.getvalue()
