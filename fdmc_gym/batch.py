"""The environments behind every view: their simulator, their episodes and their picture."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from . import checks
from .core import Core, DemandFactory, Info
from .episodes import SPLITS, Episode, EpisodeSequence
from .network.parameters import NetworkScenario
from .network.simulator import NetworkSimulator
from .parameters import Scenario
from .render import Viewer
from .simulator import Simulator

MAX_ENVS = 65_536


def make_simulator(
    scenario: Scenario, batch_size: int, make_demand: DemandFactory | None = None
) -> Core:
    if isinstance(scenario, NetworkScenario):
        return NetworkSimulator(scenario, batch_size, make_demand)
    return Simulator(scenario, batch_size, make_demand)


class Batch:
    """With `spread`, environment i plays episodes i, i + size, i + 2 size and so on.

    That is the default in an evaluation split, whose episodes no seed tells apart.
    """

    def __init__(
        self,
        scenario: Scenario,
        size: int,
        render_mode: str | None,
        split: str,
        spread: bool | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        checks.choice("split", split, SPLITS)
        self._warn_of_same_slots = spread is None and scenario.trace is not None and size > 1
        spread = split != "train" if spread is None else checks.boolean("spread", spread)
        self._last_step = scenario.episode_slots
        if max_episode_steps not in (None, -1):  # Gymnasium's two ways to say no limit
            limit = checks.integer("max_episode_steps", max_episode_steps, 1, np.inf)
            self._last_step = min(self._last_step, limit)
        self.viewer = Viewer(render_mode)
        self.simulator = make_simulator(scenario, size)
        self.sequences = [
            EpisodeSequence(split, *((row, size) if spread else ())) for row in range(size)
        ]

    @property
    def truncated(self) -> bool:
        return self.simulator.slot_index == self._last_step

    def forget_seeds(self) -> None:
        for sequence in self.sequences:
            sequence.forget_seed()

    def reset(
        self, seeds: Sequence[Any], options: Sequence[Any], rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """One seed and one dict of options for each. `rng` seeds those that have no seed yet."""
        starts = zip(self.sequences, seeds, options, strict=True)
        episodes = [sequence.next(seed, own, rng) for sequence, seed, own in starts]
        if self._warn_of_same_slots:
            self._check_trace(episodes)
        return self.simulator.reset(episodes)

    def render(self, row: int = 0) -> np.ndarray | None:
        return self.viewer.render(self.simulator, row)

    def show(self) -> None:
        """Bring the window of the "human" mode up to date."""
        if self.viewer.mode == "human":
            self.render()

    def member(self, name: str, row: int) -> Any:
        """What a single environment in this row of the batch would have under that name."""
        simulator = self.simulator
        if name == "slot":
            return simulator.slot(row)
        members = {
            "scenario": simulator.scenario,
            "render_mode": self.viewer.mode,
            "render": partial(self.render, row),
            "decode_observation": simulator.decode_observation,
            "encode_action": simulator.encode_action,
            "decode_action": simulator.decode_action,
        }
        if name not in members:
            raise AttributeError(checks.unknown_name("attribute", name, ["slot", *members]))
        return members[name]

    def _check_trace(self, episodes: Sequence[Episode]) -> None:
        if len({episode.number for episode in episodes}) == 1:
            self._warn_of_same_slots = False
            warnings.warn(
                f"All {len(episodes)} environments play the same slots of the trace, since a seed "
                "does not move a recording. Make them with spread=True to give each its own "
                "episodes, or with spread=False to keep this.",
                stacklevel=4,
            )


def info_of_row(infos: Info, row: int | tuple[int, int]) -> dict[str, Any]:
    return {key: value[row] for key, value in infos.items()}
