"""A digest of all that Numba builds into a kernel, to name the kernel's place in the cache.

Numba itself watches only the kernel's own file. But it also copies in the functions that the kernel
calls, and freezes the constants and tables that they read, wherever those are defined.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from enum import EnumMeta
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# Numba has its own versions of these libraries' functions, so their names say all.
BUILT_INTO_NUMBA = ("numpy", "numba", "llvmlite", "math", "builtins")


def kernel_digest(compiled: Callable[..., Any], argument_types: Any) -> str:
    """The same in every process, until something that the kernel reaches is edited."""
    own_file = Path(inspect.getfile(inspect.unwrap(compiled))).read_bytes()
    parts = [*_describe(compiled, names=(), seen=[]), *_field_names(argument_types)]
    return hashlib.sha256(own_file + ascii(parts).encode()).hexdigest()[:20]


def _describe(value: Any, names: tuple[str, ...], seen: list[Any]) -> Iterator[Any]:
    """Plain data that stands for `value`. `names` are all those that the code which reads it uses,
    and `seen` are the functions that have been described already."""
    if isinstance(value, np.ndarray):
        yield str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        for item in value:
            yield from _describe(item, names, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if not _is_built_in(value.__name__):
            yield from _describe_members(vars(value), names, seen)
    elif isinstance(value, EnumMeta):
        yield repr(list(value))
    elif isinstance(value, type):
        yield value.__name__, getattr(value, "_fields", None), getattr(value, "_field_defaults", {})
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames[: value.co_argcount]
        yield from _describe(value.co_consts, names, seen)
    elif callable(value) and _is_built_in(getattr(inspect.unwrap(value), "__module__", "numpy")):
        yield getattr(value, "__name__", None) or repr(value)
    elif isinstance(inspect.unwrap(value), FunctionType):
        yield from _describe_function(value, seen)
    else:
        yield repr(value)


def _describe_function(compiled: Any, seen: list[Any]) -> Iterator[Any]:
    if compiled in seen:
        yield "as before", seen.index(compiled)
        return
    seen.append(compiled)
    function = inspect.unwrap(compiled)
    if hasattr(compiled, "targetoptions"):
        yield sorted(compiled.targetoptions.items())
    else:  # an extension of Numba, whose code may be in an overload beside it
        yield Path(inspect.getfile(function)).read_bytes()
    names = _names_in(function.__code__)
    closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
    yield from _describe((function.__code__, function.__defaults__, closure), names, seen)
    yield from _describe_members(function.__globals__, names, seen)


def _describe_members(
    namespace: dict[str, Any], names: tuple[str, ...], seen: list[Any]
) -> Iterator[Any]:
    for name in names:
        if name in namespace:
            yield name
            others = tuple(other for other in names if other != name)  # modules import in circles
            yield from _describe(namespace[name], others, seen)


def _names_in(code: CodeType) -> tuple[str, ...]:
    """The globals and attributes that the code uses, with those of the functions inside it."""
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return code.co_names + tuple(name for each in inner for name in _names_in(each))


def _field_names(argument_types: Any) -> Iterator[Any]:
    """A kernel reads a named tuple by position, so the order of its fields is compiled in."""
    for numba_type in getattr(argument_types, "args", argument_types):
        yield getattr(numba_type, "fields", None)
        yield from _field_names(getattr(numba_type, "types", ()))


def _is_built_in(module: str | None) -> bool:
    return str(module).partition(".")[0] in BUILT_INTO_NUMBA
