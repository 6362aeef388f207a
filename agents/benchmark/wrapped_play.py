"""Playing one episode through a user's wrappers. Only the environment inside them is scored."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from fdmc_gym import FdmcEnv
from fdmc_gym.scenario import Scenario

from ..loading.wrapping import agents_of, with_action_masks
from ..policies.rules import Policy, ask
from .play import Tally, now_s
from .scoring import Record

MOST_STEPS_TO_A_SLOT = 10_000  # and ten more for each entry of the action


class ScoredEnv(FdmcEnv):
    """Once `fix` has named its episode, it plays that one, once, whatever `reset` is given."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(preset=scenario)
        self.tally = Tally(scenario)
        self.slots_played, self.own_s = 0, 0.0
        self.fault: str | None = None  # kept, since a wrapper may swallow the error
        self._episode: dict[str, Any] | None = None
        self._has_begun = False

    @property
    def is_over(self) -> bool:
        return self.slots_played == self.scenario.episode_slots

    def fix(self, split: str, episode: int) -> None:
        self._episode = {"split": split, "episode": episode}
        self.action_space.seed(episode)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        if self._episode is None:  # a wrapper tries the environment out as it is made
            return super().reset(seed=0)
        if self.slots_played and not self.is_over:
            self.fail("reset the episode")
        started, self._has_begun = now_s(), True
        first = super().reset(seed=self._episode["episode"], options=self._episode)  # for np_random
        self.own_s += now_s() - started
        return first

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        started = now_s()
        result = super().step(action)
        if self._has_begun and not self.is_over:
            self.tally.add(result[1], {key: value.copy() for key, value in result[4].items()})
            self.slots_played += 1
        self.own_s += (now_s() - started) * self._has_begun
        return result

    def fail(self, deed: str) -> NoReturn:
        self.fault = self.fault or (
            f"The wrappers {deed} after {self.slots_played} of its {self.scenario.episode_slots} "
            "slots. They must play all of it, once, in the environment that wrap is given."
        )
        raise RuntimeError(self.fault)


def play_wrapped(
    env: ScoredEnv, outer: Any, policies: Sequence[Policy], split: str, episode: int
) -> Record:
    """`outer` is `env` in its wrappers. There is a policy for each of its agents, or just one."""
    is_network = bool(env.scenario.cell_axis)
    agents = agents_of(outer) if is_network else [None]
    policy_of = {
        agent: with_action_masks(policy, outer, agent)
        for agent, policy in zip(agents, policies, strict=True)
    }
    states: dict[Any, Any] = {}
    patience = MOST_STEPS_TO_A_SLOT + 10 * int(np.prod(env.action_space.shape or ()))

    def act(agent: Any, observation: Any) -> Any:
        is_first = np.array([agent not in states])
        action, states[agent] = ask(policy_of[agent], observation, states.get(agent), is_first)
        return action

    env.fix(split, episode)
    started, idle_steps = now_s(), 0
    seen, _ = outer.reset(seed=episode)
    while not env.is_over:
        before = env.slots_played
        if is_network:
            # Copies, because a view's base would hold the other cells' rows.
            seen, *_ = outer.step({own: act(own, _copied(seen[own])) for own in outer.agents})
            has_ended = not outer.agents
        else:
            seen, _, terminated, truncated, _ = outer.step(act(None, seen))
            has_ended = terminated or truncated
        idle_steps = idle_steps + 1 if env.slots_played == before else 0
        if env.fault or (has_ended and not env.is_over):
            env.fail("ended the episode")
        if idle_steps > patience:
            env.fail(f"took {patience:,} steps without moving the episode on,")
    deciding_s = now_s() - started - env.own_s
    outer.close()
    return env.tally.record(deciding_s)


def _copied(observation: Any) -> Any:
    if isinstance(observation, Mapping):
        return {key: _copied(part) for key, part in observation.items()}
    return observation.copy() if isinstance(observation, np.ndarray) else observation
