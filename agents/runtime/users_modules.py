"""Importing users' modules as they are on disk now, whatever this process imported before."""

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

# Never a user's own, even in an editable install.
LIBRARIES = ("fdmc_gym", "fdmc_agents", "gymnasium", "stable_baselines3", "sb3_contrib", "torch")

_STARTED_AT = time.time()
_added_to_path: list[str] = []
_imported_at: dict[ModuleType, float] = {}


def search_working_directory() -> None:
    """Last on the path, so that it hides no installed package, and in place of any earlier one."""
    while _added_to_path:
        with suppress(ValueError):
            sys.path.remove(_added_to_path.pop())
    if os.getcwd() not in sys.path:
        _added_to_path.append(os.getcwd())
        sys.path.append(os.getcwd())
    importlib.invalidate_caches()


def import_as_on_disk(name: str) -> ModuleType:
    """If a module in its folder was edited since its import, or the same name now leads to another
    file, that folder's modules are imported again. Otherwise they keep their state."""
    search_working_directory()
    top, modules = name.partition(".")[0], users_modules()
    near = {Path.cwd(), *(root for module, root in modules.items() if module.__name__ == top)}
    stale = {root for module, root in modules.items() if _has_moved(module)}
    stale |= {root for module, root in modules.items() if root in near and _was_edited(module)}
    for module, root in modules.items():
        if top != "__main__" and stale and root in stale | near:
            sys.modules.pop(module.__name__, None)
            with suppress(TypeError, OSError):  # bytecode is dated only to the second
                Path(module.__cached__).unlink()

    before, module = users_modules(), importlib.import_module(name)
    _imported_at.update(dict.fromkeys(users_modules().keys() - before.keys(), time.time()))
    here, used = PathFinder.find_spec(top, [os.getcwd()]), vars(sys.modules[top]).get("__file__")
    if here and here.origin and used and top != "__main__" and not _is_same(here.origin, used):
        warnings.warn(f"{top} is imported from {used}, not from {here.origin}.", stacklevel=2)
    return module


def users_modules() -> dict[ModuleType, Path]:
    """The imported modules that no installer put in place, each with its folder on the path."""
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
    if not file.endswith(".py") or "site-packages" in file or "dist-packages" in file:
        return None
    path = Path(file).absolute()
    depth = name.count(".") + (path.name == "__init__.py")
    if depth >= len(path.parents) or path.is_relative_to(sysconfig.get_path("stdlib")):
        return None
    root = path.parents[depth]
    return None if any(root.glob("*.dist-info")) else root


def _has_moved(module: ModuleType) -> bool:
    spec = None if "." in module.__name__ else PathFinder.find_spec(module.__name__)
    return bool(spec and spec.origin and not _is_same(spec.origin, str(module.__file__)))


def _was_edited(module: ModuleType) -> bool:
    """Python does not note when it imports, but it writes bytecode then."""
    imported_at = _STARTED_AT
    with suppress(AttributeError, TypeError, OSError):
        imported_at = max(imported_at, os.path.getmtime(module.__cached__))
    with suppress(OSError):
        return os.path.getmtime(str(module.__file__)) > _imported_at.get(module, imported_at)
    return False


def _is_same(one: str, other: str) -> bool:
    return os.path.realpath(one) == os.path.realpath(other)
