"""Pickling users' objects together with the code of their own modules.

An ordinary pickle names a class or a function, and whoever loads it must import that name.
cloudpickle can write the code itself, which it calls pickling *by value*. Two of its habits would
let copies share or lose state, and it has no public way to change them. If the private parts that
`CodePickler` uses for that are gone, pickling fails, and the user is told that the object plays
in one process.
"""

import io
import pickle
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from types import ModuleType
from typing import Any

import cloudpickle

from .users_modules import users_modules

CACHED_FUNCTION: Any = type(lru_cache(len))
CLASS_TAG = re.compile("[0-9a-f]{32}")


class _ModuleCopy:
    """Stands in for a module. Its attributes and its functions' globals are one dictionary, as in a
    real module. cloudpickle would make two, so `module.LEVEL = 1` would not reach the functions."""

    def __init__(self, namespace: dict[str, Any]) -> None:
        self.__dict__ = namespace


class CodePickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is ModuleType and obj.__name__ in cloudpickle.list_registry_pickle_by_value():
            members = {name: value for name, value in vars(obj).items() if name != "__builtins__"}
            shared_globals = self.globals_ref.setdefault(id(vars(obj)), {})
            return _ModuleCopy, (shared_globals,), members
        if isinstance(obj, CACHED_FUNCTION) and is_by_value(obj):  # else it is pickled by its name
            return _cached, (vars(obj)["__wrapped__"], obj.cache_parameters())
        reduced = super().reducer_override(obj)
        is_class_by_value = isinstance(obj, type) and isinstance(reduced, tuple) and reduced[2:]
        return _without_tag(reduced) if is_class_by_value else reduced


def _without_tag(reduced: tuple[Any, ...]) -> tuple[Any, ...]:
    """cloudpickle tags each class with a UUID. Loading a tag that it knows would overwrite the
    original class, where we want a separate copy."""
    make, arguments, *state = reduced
    is_tag = [isinstance(each, str) and bool(CLASS_TAG.fullmatch(each)) for each in arguments]
    if not any(is_tag):
        raise pickle.PicklingError(f"cloudpickle {cloudpickle.__version__} cannot copy a class")
    untagged = (None if tag else each for each, tag in zip(arguments, is_tag, strict=True))
    return make, tuple(untagged), *state


def is_by_value(function: Any) -> bool:
    """Inside `users_code_by_value`, whether a function or class is the user's own."""
    module = getattr(function, "__module__", None)
    return module == "__main__" or module in cloudpickle.list_registry_pickle_by_value()


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


@contextmanager
def users_code_by_value() -> Iterator[None]:
    """Meanwhile, cloudpickle writes the code of all the user's modules, not only their names."""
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
