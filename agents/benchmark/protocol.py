"""The protocol that makes scores comparable. A change to any value needs a new version."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fdmc_gym import checks
from fdmc_gym.scenario import PRESETS, Scenario, make_scenario

MAX_EPISODES = 1_000_000


@dataclass(frozen=True)
class Protocol:
    version: int = 1
    test_episodes: int = 100  # numbers 0 to 99 of the split "test", of the id's own length
    validation_episodes: int = 16
    confidence: float = 0.95
    resamples: int = 10_000
    bootstrap_seed: int = 0


PROTOCOL = Protocol()


def standard_scenario(env_id: str, described: Mapping[str, Any]) -> Scenario:
    """What the protocol means by that id. A user's own id departs from our plainest of its kind."""
    plainest = "FDMC-Network-v0" if "n_cells" in described else "FDMC-v0"
    return make_scenario(env_id if env_id in PRESETS else plainest, {})


def playable_episodes(scenario: Scenario, wanted: int) -> int:
    """A trace repeats when it runs out, and repeats must not be counted as fresh evidence."""
    if scenario.trace is None:
        return wanted
    return min(wanted, max(1, len(scenario.trace.gains) // scenario.episode_slots))


def chosen_episodes(scenario: Scenario, count: int | None, seed: int, split: str = "test") -> range:
    """The numbers of the episodes to play. Each seed has its own, except on a trace."""
    if checks.choice("split", split, ("test", "validation")) != "test" and scenario.trace:
        raise ValueError(
            "Every split of a trace replays the same slots. To choose a model without touching "
            'the test slots, give another file as the trace, with the split "test".'
        )
    count = PROTOCOL.test_episodes if count is None else count
    count = playable_episodes(scenario, checks.integer("episodes", count, 1, MAX_EPISODES))
    first = checks.integer("seed", seed, 0, 2**32 - 1) * MAX_EPISODES
    return range(count) if scenario.trace else range(first, first + count)
