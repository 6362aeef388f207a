"""Which episode comes next, and the random streams that belong to it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from . import checks

# Positions in these two are part of every seed: append only.
SPLITS = ("train", "validation", "test")
STREAMS = ("channel", "reports", "weights", "arrivals")
MAX_EPISODE = 2**63 - 1
MAX_SEED = 2**128 - 1


class Episode(NamedTuple):
    split: str
    seed: int  # 0 in the evaluation splits, which are the same for everyone
    number: int


def random_streams(episodes: Sequence[Episode], part: str) -> list[np.random.Generator]:
    """One generator per episode for one part of the scenario.

    The split has a word of the key to itself, so no training seed spells an evaluation key.
    """
    stream = STREAMS.index(part)
    keys = (
        np.random.SeedSequence(seed, spawn_key=(SPLITS.index(split), number, stream))
        for split, seed, number in episodes
    )
    return [np.random.Generator(np.random.SFC64(key)) for key in keys]


class EpisodeSequence:
    """Turns one environment's calls of `reset(seed, options)` into episodes."""

    def __init__(self) -> None:
        self._seed: int | None = None
        self._next_number = dict.fromkeys(SPLITS, 0)

    def next(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> Episode:
        split, number = read_options(options)
        if seed is not None:
            self._seed = checks.integer("seed", seed, 0, MAX_SEED)
            self._next_number = dict.fromkeys(SPLITS, 0)
        if self._seed is None:
            self._seed = int(np.random.default_rng().integers(2**63))
        if number is None:
            number = self._next_number[split]
        self._next_number[split] = number + 1
        return Episode(split, self._seed if split == "train" else 0, number)


def read_options(options: Mapping[str, Any] | None) -> tuple[str, int | None]:
    """The split and episode number that `reset`'s options ask for."""
    if options is None:
        return "train", None
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {type(options).__name__}.")
    for name in options:
        checks.choice("reset option", name, ("split", "episode"))
    split = checks.choice("split", options.get("split", "train"), SPLITS)
    number = options.get("episode")
    return split, None if number is None else checks.integer("episode", number, 0, MAX_EPISODE)
