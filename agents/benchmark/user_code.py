"""The files behind a package.module:factory, so that edits are noticed and workers can run it."""

import ast
import atexit
import importlib.util
import shutil
import site
import sys
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ..policies.factories import import_factory, search_working_directory
from .store import digest

OWN_PACKAGES = ("fdmc_gym", "fdmc_agents")

_STARTED_AT = time.time()
_active: dict[str, str] = {}  # by factory: the digest of the code that was last imported
_data_files: dict[str, set[Path]] = {}  # by factory: what it has been seen to read
_recorders: list[set[Path]] = []


@dataclass(frozen=True)
class UserCode:
    """A factory's modules, and the user's other modules that they import, however indirectly."""

    factory_name: str
    files: dict[tuple[str, str], bytes]  # by (folder on sys.path, path inside it)
    data: tuple[str, ...]  # digests of the other files that it is known to read

    @classmethod
    def of(cls, factory_name: str) -> "UserCode":
        search_working_directory()
        files: dict[tuple[str, str], bytes] = {}
        top = factory_name.split(":")[0].split(".")[0]
        waiting, seen = [top], set(OWN_PACKAGES)
        while waiting:
            name = waiting.pop()
            if name in seen:
                continue
            seen.add(name)
            for root, path in _source_files(name, even_if_installed=name == top):
                files[str(root), path.relative_to(root).as_posix()] = content = path.read_bytes()
                waiting += _imported_names(content)
        data_files = [path for path in _data_files.get(factory_name, ()) if path.is_file()]
        return cls(factory_name, files, tuple(sorted(digest(p.read_bytes()) for p in data_files)))

    @property
    def digest(self) -> str:
        sources = sorted((path, digest(content)) for (_, path), content in self.files.items())
        return digest([sources, self.data])

    def activate(self) -> None:
        """Make the factory import from this very code, and check that it does import."""
        before, now = _active.get(self.factory_name), self.digest
        if before != now:
            sys.path[:0] = self._roots() - set(sys.path)
            tops = {
                path.split("/")[0].removesuffix(".py")
                for root, path in self.files
                if not _is_installed(Path(root).resolve()) and (before or _is_recent(root, path))
            }
            for name in [name for name in sys.modules if name.split(".")[0] in tops]:
                module = sys.modules.pop(name)
                with suppress(TypeError, OSError):  # bytecode is dated only to the second
                    Path(getattr(module, "__cached__", "")).unlink()
            _active[self.factory_name] = now
        import_factory(self.factory_name)

    def _roots(self) -> set[str]:
        """The user's own folders if they still hold this code, or else a private copy."""
        with suppress(OSError):
            if all(Path(*place).read_bytes() == content for place, content in self.files.items()):
                return {root for root, _ in self.files}
        copy = tempfile.mkdtemp(prefix="fdmc-")
        atexit.register(shutil.rmtree, copy, ignore_errors=True)
        for (_, path), content in self.files.items():
            Path(copy, path).parent.mkdir(parents=True, exist_ok=True)
            Path(copy, path).write_bytes(content)
        return {copy}


@contextmanager
def watching_reads(factory_name: str) -> Iterator[None]:
    """Note the user's files, such as weights, that Python opens for reading inside the block."""
    _install_audit_hook()
    opened: set[Path] = set()
    _recorders.append(opened)
    try:
        yield
    finally:
        _recorders.pop()
        kept = {path.resolve() for path in opened if path.is_file()}
        _data_files.setdefault(factory_name, set()).update(filter(_is_user_data, kept))


@cache
def _install_audit_hook() -> None:
    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if (
            _recorders
            and event == "open"
            and isinstance(arguments[0], str | Path)
            and arguments[1] == "r"
        ):
            _recorders[-1].add(Path(arguments[0]))

    sys.addaudithook(hook)


def _is_recent(root: str, path: str) -> bool:
    """Saved while this process ran, so perhaps after it was imported, as in a notebook."""
    file = Path(root, path)
    return file.exists() and file.stat().st_mtime > _STARTED_AT


def _is_user_data(path: Path) -> bool:
    is_system = path.parts[1] in ("proc", "sys", "dev", "etc")
    return not (is_system or _is_installed(path) or path.suffix in (".py", ".pyc", ".nbi", ".nbc"))


def _is_installed(path: Path) -> bool:
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(path.is_relative_to(Path(folder).resolve()) for folder in libraries)


def _source_files(top: str, even_if_installed: bool) -> Iterator[tuple[Path, Path]]:
    """Each file of a top-level module or package, with the folder that it is imported from."""
    spec = getattr(sys.modules.get(top), "__spec__", None)
    with suppress(ImportError, ValueError):
        spec = spec or importlib.util.find_spec(top)
    if spec is None or top == "__main__":
        return
    for place in spec.submodule_search_locations or [spec.origin] * spec.has_location:
        path = Path(str(place)).absolute()
        if even_if_installed or not _is_installed(path.resolve()):
            sources = sorted(path.rglob("*.py")) if path.is_dir() else [path]
            yield from ((path.parent, s) for s in sources if s.suffix == ".py" and s.is_file())


def _imported_names(source: bytes) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # importing it will report that
        return []
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module and not n.level]
    return [name.split(".")[0] for name in names]
