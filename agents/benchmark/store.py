"""Per-episode results on disk, filed under a digest of all that decides them."""

import hashlib
import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import fdmc_gym
from fdmc_gym.files import atomic_write

from .play import Record

FORMAT_VERSION = 1


class NewerFormat(ValueError):
    pass


def digest(value: Any) -> str:
    """Of bytes, or of plain data."""
    content = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True).encode()
    return hashlib.sha256(content).hexdigest()


@cache
def code_digest() -> str:
    """Of this project's code that decides a score, helpers included."""
    agents = Path(__file__).parents[1]
    files = [
        *sorted(Path(fdmc_gym.__file__).parent.rglob("*.py")),
        *sorted(path for path in agents.rglob("*.py") if path.parent.name != "benchmark"),
        agents / "benchmark" / "play.py",
        agents / "benchmark" / "jobs.py",
    ]
    return digest([path.read_text(encoding="utf-8") for path in files])


def read_result(path: Path) -> dict[str, Any]:
    """One stored episode. Raises ValueError if the file is damaged."""
    stored = json.loads(path.read_bytes())
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise NewerFormat(
            f"{path} has a newer format (version {version}). "
            "Upgrade fdmc-gym, or choose another --out."
        )
    if version != FORMAT_VERSION or stored.pop("checksum", None) != digest(stored):
        raise ValueError("its checksum does not match")
    return stored


class Store:
    """The episodes of one policy in one scenario. Without a folder, nothing is kept."""

    def __init__(self, out: Path | None, key: str, about: dict[str, Any]) -> None:
        self._folder = out and out / "episodes" / key[:20]
        self._about = {"format_version": FORMAT_VERSION, "key": key, **about}

    def load(self, episode: int, notify: Callable[[str], None]) -> Record | None:
        if self._folder is None or not (path := self._folder / f"{episode}.json").exists():
            return None
        try:
            stored = read_result(path)
            if (stored["key"], stored["episode"]) != (self._about["key"], episode):
                raise ValueError("it belongs elsewhere")
        except NewerFormat:
            raise
        except ValueError:
            path.replace(path.with_suffix(".damaged"))
            notify(f"{path} is damaged. It is kept as .damaged, and the episode is played again.")
            return None
        return stored["result"]

    def save(self, episode: int, record: Record, libraries: dict[str, str]) -> None:
        if self._folder is None:
            return
        stored = self._about | {"episode": episode, "libraries": libraries, "result": record}
        self._folder.mkdir(parents=True, exist_ok=True)
        with atomic_write(self._folder / f"{episode}.json") as stream:
            stream.write(json.dumps(stored | {"checksum": digest(stored)}).encode())
