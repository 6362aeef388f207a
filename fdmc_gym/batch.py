"""A batch of environments: one simulator, each row's sequence of episodes, and the renderer.

The single, the vector and the PettingZoo environments are all thin views of a `Batch`.
"""

import warnings
from collections.abc import Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded

from . import checks
from .episodes import SPLITS, Episode, EpisodeSequence
from .network.parameters import NetworkScenario
from .network.simulator import NetworkSimulator
from .objectives.windows import check_time_limit
from .parameters import Scenario
from .render import Viewer
from .simulator.cell import Simulator
from .simulator.core import Core, Info

MAX_ENVS = 65_536
# For finding out whether a policy reads the true channel. While this holds a set, each batch whose
# true slot is read joins it.
SLOTS_READ: ContextVar[set["Batch"] | None] = ContextVar("slots_read", default=None)


def make_simulator(scenario: Scenario, batch_size: int) -> Core:
    if isinstance(scenario, NetworkScenario):
        return NetworkSimulator(scenario, batch_size)
    return Simulator(scenario, batch_size)


class Batch:
    """`size` environments that advance in step.

    With `spread`, environment i plays episodes i, i + size, i + 2 size and so on. That is the
    default in an evaluation split, whose episodes do not depend on the seed.
    """

    # Of the last single environment whose seed had no effect: its id, the seed and what it played.
    _last_seeded: ClassVar[tuple[int, int, Any] | None] = None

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
        seeds_are_idle = scenario.trace is not None or (split != "train" and size == 1)
        self._warn_of_same_slots = spread is None and seeds_are_idle
        spread = split != "train" if spread is None else checks.boolean("spread", spread)
        self._last_step = scenario.episode_slots
        if max_episode_steps not in (None, -1):  # Gymnasium's two ways to say no limit
            limit = checks.integer("max_episode_steps", max_episode_steps, 1, np.inf)
            check_time_limit(scenario, limit)
            self._last_step = min(self._last_step, limit)
        self.viewer = Viewer(render_mode)
        self.simulator = make_simulator(scenario, size)
        self.sequences = [
            EpisodeSequence(split, *((row, size) if spread else ())) for row in range(size)
        ]

    @property
    def truncated(self) -> bool:
        return self.simulator.slot_index == self._last_step

    def reset(
        self, seeds: Sequence[Any], options: Sequence[Any], rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """One seed and one dict of options for each. `rng` seeds those that have no seed yet."""
        starts = zip(self.sequences, seeds, options, strict=True)
        episodes = [sequence.next(seed, own, rng) for sequence, seed, own in starts]
        if self._warn_of_same_slots and (advice := self._same_slots(episodes, seeds[0])):
            self._warn_of_same_slots = False
            warnings.warn(advice, stacklevel=3)
        return self.simulator.reset(episodes)

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, Info]:
        if self.truncated:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        return self.simulator.step(actions)

    def slot(self, row: int) -> Any:
        if (read := SLOTS_READ.get()) is not None:
            read.add(self)
        return self.simulator.slot(row)

    def split_observation(self, batch: Any) -> dict[str, Any]:
        coder = self.simulator.observations
        if not hasattr(batch, "shape"):
            batch = checks.real_array("batch", batch)
        if tuple(batch.shape[-1:]) != (coder.size,):
            raise ValueError(
                f"batch must have shape (..., {coder.size}), not {tuple(batch.shape)}. It must "
                "hold the environment's own observations, and not those of a wrapper."
            )
        return coder.named_parts(batch)

    def render(self, row: int = 0) -> np.ndarray | None:
        return self.viewer.render(self.simulator, row)

    def show(self) -> None:
        """Bring the window of the "human" mode up to date."""
        if self.viewer.mode == "human":
            self.render()

    def member(self, name: str, row: int) -> Any:
        """What a single environment in this row of the batch would have under that name."""
        simulator = self.simulator
        if name in ("slot", "user_positions_m"):
            return self.slot(row) if name == "slot" else simulator.user_positions_m(row)
        members = {
            "scenario": simulator.scenario,
            "render_mode": self.viewer.mode,
            "render": partial(self.render, row),
            "decode_observation": simulator.decode_observation,
            "split_observation": self.split_observation,
            "encode_action": simulator.encode_action,
            "decode_action": simulator.decode_action,
        }
        if name not in members:
            raise AttributeError(checks.unknown_name("attribute", name, ["slot", *members]))
        return members[name]

    def _same_slots(self, episodes: Sequence[Episode], seed: Any) -> str | None:
        """Advice, if the rows of a vector environment play the same slots."""
        scenario = self.simulator.scenario
        fixed = "an evaluation episode" if scenario.trace is None else "a trace"
        cause = f"These environments all play the same slots, since a seed does not move {fixed}."
        if len(episodes) > 1:
            same = len({episode.number for episode in episodes}) == 1
            return f"{cause} Pass spread=True, or spread=False to keep this." if same else None
        if seed is None:
            return None
        # Another library's vector environment can be recognised only by how it resets single
        # environments: one after another, with seed + i.
        played = scenario.describe(), episodes[0].split, episodes[0].number
        last, Batch._last_seeded = Batch._last_seeded, (id(self), int(seed), played)
        if last and last[0] != id(self) and last[1:] == (int(seed) - 1, played):
            return f"{cause} Make them with gym.make_vec or FdmcVecEnv, and spread=True."
        return None


class ViewOfBatch:
    """What every environment class has in common."""

    _batch: Batch

    @property
    def scenario(self) -> Scenario:
        """The frozen keywords."""
        return self._batch.simulator.scenario

    @scenario.setter
    def scenario(self, value: Any) -> None:
        raise AttributeError(
            "The scenario is fixed. Make a new environment with the keywords that you want."
        )

    def split_observation(self, batch: Any) -> dict[str, Any]:
        """The dict of `DictObservation`, for observations (..., D) in NumPy or PyTorch.

        Each part keeps the leading axes of `batch`, and is a view of it, so gradients pass.
        """
        return self._batch.split_observation(batch)


class GymnasiumView(ViewOfBatch):
    """What the single and the vector environment have in common."""

    @property
    def np_random(self) -> np.random.Generator:
        """If you set it, it seeds the next episodes. Drawing from it does not move them."""
        return super().np_random  # type: ignore[misc]

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        self._np_random: Any = value
        self._np_random_seed: Any = -1
        for sequence in self._batch.sequences:
            sequence.forget_seed()


def info_of_row(infos: Info, row: int | tuple[int, int]) -> dict[str, Any]:
    return {key: value[row] for key, value in infos.items()}
