"""A series is one policy's episodes in one scenario: a folder, with a file for each episode."""

import hashlib
import json
import math
import time
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fdmc_gym.files.atomic import atomic_write

from .scoring import Record

FORMAT_VERSION = 1
OF_ONE_EPISODE = ("episode", "libraries", "result")
SAME_WITHIN = 1e-6  # relative; more than the last bit of an observation or an action makes

Notify = Callable[[str], None]


class NewerFormat(ValueError):
    def __init__(self, path: Path, version: int) -> None:
        super().__init__(
            f"{path} has a newer format (version {version}). "
            "Upgrade fdmc-gym, or choose another --out."
        )


@dataclass(eq=False)
class Series:
    """`header` is what all of its files share: the scenario, and what identifies the policy."""

    header: dict[str, Any]
    folder: Path | None = None  # without one, nothing is kept
    records: dict[int, Record] = field(default_factory=dict)
    failure: str | None = None
    releases: set[str] = field(default_factory=set)  # of fdmc-gym, that played the records

    @classmethod
    def start(cls, out: Path | None, about: dict[str, Any]) -> "Series":
        key = uuid.uuid4().hex
        header = {"format_version": FORMAT_VERSION, "key": key, "started": time.time(), **about}
        return cls(as_stored(header), out and out / "episodes" / key[:20])

    @property
    def key(self) -> str:
        return self.header["key"]

    @property
    def name(self) -> str:
        return self.header["policy"] or "bound"

    def plays_like(self, other: "Series", episodes: Iterable[int]) -> bool:
        """Whether both hold these episodes, with the same scores."""
        return all(
            episode in self.records
            and episode in other.records
            and math.isclose(
                self.records[episode]["score"], other.records[episode]["score"], rel_tol=SAME_WITHIN
            )
            for episode in episodes
        )

    def stored_episodes(self) -> list[int]:
        stems = [path.stem for path in self.folder.glob("*.json")] if self.folder else []
        return sorted(int(stem) for stem in stems if stem.isdecimal())

    def load(self, episodes: Iterable[int], on_damage: Callable[[Path], None]) -> None:
        for episode in episodes:
            path = self.folder and self.folder / f"{episode}.json"
            stored = path and path.exists() and read_or_report(path, on_damage)
            if path and stored and (stored["key"], stored["episode"]) != (self.key, episode):
                on_damage(path)
            elif stored:
                self.records[episode] = stored["result"]
                self.releases.add(stored["libraries"]["fdmc-gym"])

    def add(self, episode: int, record: Record, libraries: dict[str, str]) -> None:
        self.records[episode] = record
        self.releases.add(libraries["fdmc-gym"])
        if self.folder is not None:
            stored = self.header | {"episode": episode, "libraries": libraries, "result": record}
            write_checked(self.folder / f"{episode}.json", stored)


def stored_series(out: Path, on_damage: Callable[[Path], None]) -> list[Series]:
    """Every series in the folder, the newest first, with no records loaded yet."""
    found = []
    for folder in sorted(out.glob("episodes/*")):
        for path in sorted(folder.glob("[0-9]*.json")):
            stored = read_or_report(path, on_damage)
            if stored and stored["key"][:20] in folder.name:
                header = {name: stored[name] for name in stored if name not in OF_ONE_EPISODE}
                found.append((header.get("started", path.stat().st_mtime), Series(header, folder)))
                break
    return [series for _, series in sorted(found, key=lambda pair: -pair[0])]


def write_checked(path: Path, stored: dict[str, Any]) -> None:
    """As JSON with a checksum."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as stream:
        stream.write(json.dumps(stored | {"checksum": checksum(stored)}).encode())


def read_result(path: Path, newest: int = FORMAT_VERSION) -> dict[str, Any]:
    """What `write_checked` wrote. Raises ValueError if the file is damaged."""
    stored = read_versioned(path, newest)
    if stored.pop("checksum", None) != checksum(stored):
        raise ValueError("its checksum does not match")
    return stored


def read_versioned(path: Path, newest: int) -> dict[str, Any]:
    stored = json.loads(path.read_bytes())
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if not isinstance(version, int):
        raise ValueError("it has no format version")
    if version > newest:
        raise NewerFormat(path, version)
    return stored


def checksum(stored: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()


def as_stored(value: Any) -> Any:
    """With lists for tuples, so that it compares with what was read."""
    return json.loads(json.dumps(value))


def read_or_report(
    path: Path, on_damage: Callable[[Path], None], newest: int = FORMAT_VERSION
) -> dict[str, Any] | None:
    try:
        return read_result(path, newest)
    except NewerFormat:
        raise
    except ValueError:
        on_damage(path)
        return None
