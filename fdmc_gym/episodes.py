"""Which episode comes next, and the random streams that belong to it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from . import checks

# A name's position in these two goes into the random streams' keys, so only append to them.
SPLITS = ("train", "validation", "test")
STREAMS = ("channel", "reports", "weights", "arrivals", "positions", "blocks")
MAX_EPISODE = 2**63 - 1
MAX_SEED = 2**128 - 1


class Episode(NamedTuple):
    split: str
    seed: int  # 0 in the evaluation splits, which are the same for everyone
    number: int
    cell: int = 0  # each cell of a network has its own weights and arrivals


def random_streams(episodes: Sequence[Episode], part: str) -> list[np.random.Generator]:
    """One generator per episode for one part of the scenario.

    The split is a separate entry of the key, so no training seed gives an evaluation episode.
    """
    stream = STREAMS.index(part)
    streams = []
    for split, seed, number, cell in episodes:
        words = (SPLITS.index(split), number, stream + (cell << 16))
        key = np.random.SeedSequence(seed, spawn_key=words)
        streams.append(np.random.Generator(np.random.SFC64(key)))
    return streams


class EpisodeSequence:
    """Turns one environment's calls of `reset(seed, options)` into episodes.

    Unless the options say otherwise, they are those of `split`, from `first` on, `stride` apart.
    """

    def __init__(self, split: str = "train", first: int = 0, stride: int = 1) -> None:
        self._split, self._first, self._stride = split, first, stride
        self.forget_seed()

    def forget_seed(self) -> None:
        self._seed: int | None = None
        self._next_number = dict.fromkeys(SPLITS, self._first)

    def next(
        self,
        seed: int | None = None,
        options: Mapping[str, Any] | None = None,
        rng: np.random.Generator | None = None,
    ) -> Episode:
        """The episode for one call of `reset`. `rng` draws a seed if none was ever given."""
        split, number = read_options(options, self._split)
        if seed is not None:
            seed = checks.integer("seed", seed, 0, MAX_SEED)
            self.forget_seed()
            self._seed = seed
        if self._seed is None:
            self._seed = int(np.random.default_rng(rng).integers(2**63))
        if number is None:
            number = self._next_number[split]
        self._next_number[split] = number + self._stride
        return Episode(split, self._seed if split == "train" else 0, number)


def read_options(options: Mapping[str, Any] | None, split: str = "train") -> tuple[str, int | None]:
    """The split and episode number that `reset`'s options ask for."""
    if options is None:
        return split, None
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {type(options).__name__}.")
    for name in options:
        checks.choice("reset option", name, ("split", "episode"))
    split = checks.choice("split", options.get("split", split), SPLITS)
    number = options.get("episode")
    return split, None if number is None else checks.integer("episode", number, 0, MAX_EPISODE)
