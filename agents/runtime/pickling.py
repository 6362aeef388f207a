"""Pickling users' objects together with their own modules."""

import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from types import ModuleType
from typing import Any

import cloudpickle

from .users_modules import users_modules

CACHED_FUNCTION: Any = type(lru_cache(len))


class _ModuleCopy:
    """Its attributes are its functions' globals, as a module's are. cloudpickle parts the two."""

    def __init__(self, namespace: dict[str, Any]) -> None:
        self.__dict__ = namespace


class CodePickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is ModuleType and obj.__name__ in cloudpickle.list_registry_pickle_by_value():
            members = {name: value for name, value in vars(obj).items() if name != "__builtins__"}
            return _ModuleCopy, (self.globals_ref.setdefault(id(vars(obj)), {}),), members
        if isinstance(obj, CACHED_FUNCTION) and is_by_value(obj):  # else pickled by its name
            return _cached, (vars(obj)["__wrapped__"], obj.cache_parameters())
        reduced = super().reducer_override(obj)
        if isinstance(reduced, tuple) and reduced[0].__name__.startswith("_make_skeleton_"):
            # cloudpickle tags each class, and loading a known tag would overwrite the original.
            make, (*definition, _tag, extra), *rest = reduced
            return make, (*definition, None, extra), *rest
        return reduced


def is_by_value(function: Any) -> bool:
    """Whether it is a user's own, inside `users_code_by_value`."""
    module = getattr(function, "__module__", None)
    return module == "__main__" or module in cloudpickle.list_registry_pickle_by_value()


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


@contextmanager
def users_code_by_value() -> Iterator[None]:
    registered = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as restore:
        for module in users_modules():
            if module.__name__ not in registered:
                cloudpickle.register_pickle_by_value(module)
                restore.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def pickle_with_code(original: Any) -> bytes:
    stream = io.BytesIO()
    with users_code_by_value():
        CodePickler(stream).dump(original)
    return stream.getvalue()
