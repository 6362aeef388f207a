"""A digest of a user's object with all the code that it reaches: helpers, globals and closures.

Stored scores are reused only while this digest stays the same. It is the SHA-256 of a pickle that
holds the user's code by value, and from which all that varies between processes has been removed.
"""

import dis
import hashlib
import io
import sys
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .pickling import CodePickler, is_by_value, users_code_by_value
from .users_modules import LIBRARIES, is_users_file

CODE_PARTS = (  # not the file's name or the line numbers, so that comments do not count
    *("co_code", "co_exceptiontable", "co_flags", "co_argcount", "co_kwonlyargcount"),
    *("co_names", "co_varnames", "co_freevars", "co_cellvars"),
)
LARGE_PACKAGE_FILES = 200


def code_digest(original: Any) -> str | None:
    """The same in every process until something is edited. None if an edit might leave it
    unchanged."""
    stream = io.BytesIO()
    try:
        with users_code_by_value():
            _Digester(stream).dump(original)
    except Exception:  # pickling can raise anything
        return None
    return hashlib.sha256(stream.getvalue()).hexdigest()


class _Digester(CodePickler):
    """A pickler whose output is only hashed, and never loaded.

    An ordinary pickle depends on which equal strings are one object, on the order of a set, and on
    line numbers. `persistent_id` writes a hash of the content in place of each such object.
    """

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self._stream, self._packages = stream, set[str]()

    def persistent_id(self, obj: Any) -> int | None:
        if isinstance(obj, FunctionType | type | ModuleType):
            self._note_install(obj.__name__ if isinstance(obj, ModuleType) else obj.__module__)
        content = self._content(obj)
        if content is None:
            return None
        return int.from_bytes(hashlib.sha256(content).digest(), "big")

    def reducer_override(self, obj: Any) -> Any:
        """A library's wrapper of a user's function, such as Numba's, counts as that function."""
        function = getattr(obj, "__dict__", {}).get("__wrapped__")
        is_foreign = not (isinstance(obj, FunctionType) or is_by_value(type(obj)))
        if is_foreign and isinstance(function, FunctionType) and is_by_value(function):
            return list, ([type(obj).__name__, function],)
        return super().reducer_override(obj)

    def _content(self, obj: Any) -> bytes | None:
        """The bytes that stand for `obj`, or None to pickle it as usual."""
        kind, torch = type(obj), sys.modules.get("torch")
        if kind in (str, bytes) or isinstance(obj, np.dtype):
            return obj if kind is bytes else ascii(obj).encode()
        if kind in (set, frozenset):
            return ascii(sorted(map(_known_digest, obj))).encode()
        if kind is CodeType:
            self._note_imports(obj)
            parts = [getattr(obj, part, None) for part in CODE_PARTS]
            return ascii([parts, list(map(_known_digest, obj.co_consts))]).encode()
        if torch and isinstance(obj, torch.Tensor):
            values = obj.detach().cpu().contiguous().reshape(-1).view(torch.uint8).numpy()
            return f"{obj.dtype}{obj.shape}".encode() + values.tobytes()
        if kind.__module__.startswith("fdmc_agents") and hasattr(kind, "digest"):
            return obj.digest.encode()  # a digest of None raises, so the whole has none
        return None

    def _note_imports(self, code: CodeType) -> None:
        """Raises if the code imports a module of the user's inside a function. A pickle does not
        reach such a module, so an edit to it would go unnoticed."""
        steps = list(dis.get_instructions(code))
        for place, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                is_relative = steps[place - 2].argval != 0  # the number of leading dots
                top = step.argval.partition(".")[0]
                found = None if is_relative else find_spec(top)
                if is_relative or (found and top not in LIBRARIES and _is_users(found)):
                    raise LookupError(step.argval)

    def _note_install(self, module: Any) -> None:
        """Installed code is pickled by its name. A user may have installed a package of their own,
        so its source is hashed too. Of a large library, only `__init__.py` is."""
        top = str(module).partition(".")[0]
        if top in self._packages or top in (*LIBRARIES, "__main__", *sys.stdlib_module_names):
            return
        self._packages.add(top)
        file = getattr(sys.modules.get(top), "__file__", None)
        if file and not is_users_file(file, top):
            path = Path(file)
            others = path.parent.rglob("*.py") if path.stem == "__init__" else iter(())
            few = sorted(islice(others, LARGE_PACKAGE_FILES))
            for source in [path, *few] if len(few) < LARGE_PACKAGE_FILES else [path]:
                self._stream.write(hashlib.sha256(source.read_bytes()).digest())


def _is_users(spec: Any) -> bool:
    return spec.origin is None or is_users_file(spec.origin, spec.name)


def _known_digest(part: Any) -> str:
    """Of a set's member or a function's constant. Raises where `code_digest` gives None."""
    if type(part) in (str, int, float, bool, type(None)):
        return ascii(part)
    stream = io.BytesIO()
    _Digester(stream).dump(part)
    return hashlib.sha256(stream.getvalue()).hexdigest()
