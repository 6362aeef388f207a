"""Importing users' modules as they are on disk now, whatever this process imported before.

A user's module is one that no installer put in place: a file in the working directory, or in an
editable install. Its *root* is the folder on `sys.path` that it was imported from.
"""

import importlib
import os
import sys
import sysconfig
import time
import warnings
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

# These never count as a user's own, even in an editable install.
LIBRARIES = ("fdmc_gym", "fdmc_agents", "gymnasium", "stable_baselines3", "sb3_contrib", "torch")

_STARTED_AT = time.time()
_added_to_path: list[str] = []
_imported_at: dict[ModuleType, float] = {}


def search_working_directory() -> None:
    """Put the working directory on `sys.path`, in place of any that was put there earlier. It goes
    last, so that it hides no installed package."""
    while _added_to_path:
        with suppress(ValueError):
            sys.path.remove(_added_to_path.pop())
    if os.getcwd() not in sys.path:
        _added_to_path.append(os.getcwd())
        sys.path.append(os.getcwd())
    importlib.invalidate_caches()


def import_as_on_disk(name: str) -> ModuleType:
    """Import a module, as it is on disk now.

    If a module under its root was edited since it was imported, or its name now leads to another
    file, all the modules under that root are imported again. Otherwise they keep their state.
    """
    search_working_directory()
    top = name.partition(".")[0]
    if top != "__main__":
        _forget_stale_modules(top)

    before, module = users_modules(), importlib.import_module(name)
    _imported_at.update(dict.fromkeys(users_modules().keys() - before.keys(), time.time()))
    here, used = PathFinder.find_spec(top, [os.getcwd()]), vars(sys.modules[top]).get("__file__")
    if here and here.origin and used and top != "__main__" and not _is_same(here.origin, used):
        warnings.warn(f"{top} is imported from {used}, not from {here.origin}.", stacklevel=2)
    return module


def _forget_stale_modules(top: str) -> None:
    modules = users_modules()
    near = {Path.cwd(), *(root for module, root in modules.items() if module.__name__ == top)}
    stale = {root for module, root in modules.items() if _has_moved(module)}
    stale |= {root for module, root in modules.items() if root in near and _was_edited(module)}
    for module, root in modules.items():
        if stale and root in stale | near:
            sys.modules.pop(module.__name__, None)
            # Bytecode is dated only to the second, so Python could take it for up to date.
            with suppress(OSError):
                os.unlink(_bytecode_file(module))


def users_modules() -> dict[ModuleType, Path]:
    """The user's modules that have been imported, each with its root."""
    found = {}
    for name, module in list(sys.modules.items()):
        if type(module) is not ModuleType or name.partition(".")[0] in (*LIBRARIES, "__main__"):
            continue
        file = vars(module).get("__file__")
        if module.__name__ == name and isinstance(file, str) and (root := _root(file, name)):
            found[module] = root
    return found


def is_users_file(file: str, module_name: str) -> bool:
    return _root(file, module_name) is not None


@cache
def _root(file: str, name: str) -> Path | None:
    """None for a module that is installed, or that is part of Python."""
    if not file.endswith(".py") or "site-packages" in file or "dist-packages" in file:
        return None
    path = Path(file).absolute()
    depth = name.count(".") + (path.name == "__init__.py")
    # Either path may go through a symbolic link, as with Homebrew's Python.
    is_standard = path.resolve().is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())
    if depth >= len(path.parents) or is_standard:
        return None
    root = path.parents[depth]
    return None if any(root.glob("*.dist-info")) else root


def _has_moved(module: ModuleType) -> bool:
    spec = None if "." in module.__name__ else PathFinder.find_spec(module.__name__)
    return bool(spec and spec.origin and not _is_same(spec.origin, str(module.__file__)))


def _was_edited(module: ModuleType) -> bool:
    """Python does not record when it imported a module, but the bytecode's date shows it."""
    imported_at = _STARTED_AT
    with suppress(OSError):
        imported_at = max(imported_at, os.path.getmtime(_bytecode_file(module)))
    with suppress(OSError):
        return os.path.getmtime(str(module.__file__)) > _imported_at.get(module, imported_at)
    return False


def _bytecode_file(module: ModuleType) -> str:
    """An empty name if there is none."""
    return getattr(module.__spec__, "cached", None) or ""


def _is_same(one: str, other: str) -> bool:
    return os.path.realpath(one) == os.path.realpath(other)
