"""The contest between a reference and its challengers in one scenario, on validation episodes.

A few episodes screen the challengers. One that seems to lead is replayed on fresh episodes, whose
number doubles until a paired 95% interval settles the matter. The first challenger that wins ends
the contest. Leads are in percent of the reference's gain over sending nothing, on the scale that
the tables take percents on.
"""

import math
import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from fdmc_agents import make_policy
from fdmc_agents.benchmark.equivalent_rate import scoring_in
from fdmc_agents.benchmark.play import play_bound, play_policy
from fdmc_agents.benchmark.scoring import reference_of, weights_of
from fdmc_agents.benchmark.statistics import Estimate, difference, interval, mapped, mean_of

from .challengers import challengers
from .scenarios import Case

SPLIT = "validation"
TOLERATED_LEAD = 1.0  # percent
APPARENT_LEAD = 0.5  # percent; a smaller lead is not followed up
SCREENED_SLOTS, SCREENED_EPISODES = 12, 3  # at least
SCREENED_NETWORK_EPISODES = 2  # each has several cells
REPLAYED_EPISODES = (4, 8, 16, 32, 64)
LEAST_EPISODES_TO_WIN = 8
LEAST_GAIN = 1e-12  # a lead over a reference that gains nothing is a percent of this
BOUND, SILENCE = "the bound", "sending nothing"


class Lead(NamedTuple):
    challenger: str
    percent: float
    low: float
    high: float
    episodes: int

    @property
    def wins(self) -> bool:
        has_evidence = self.low > 0 and self.episodes >= LEAST_EPISODES_TO_WIN
        return self.percent > TOLERATED_LEAD and has_evidence

    @property
    def is_settled(self) -> bool:
        return self.wins or self.high < TOLERATED_LEAD or self.percent < APPARENT_LEAD


class PlayerFailed(Exception):
    """A policy or the bound crashed, or gave a score that is not finite."""


class Silence:
    def __init__(self, action_shape: tuple[int, ...]) -> None:
        self._action = np.full(action_shape, -1.0, dtype=np.float32)

    def predict(self, observation: np.ndarray, **_: Any) -> tuple[np.ndarray, None]:
        return self._action, None


class Contest:
    """Plays each policy on each episode once at most."""

    def __init__(self, case: Case) -> None:
        self.env = case.make()
        self._described = self.env.scenario.describe()
        self.reference = reference_of(self._described)
        self.challengers = challengers(case, self.env, self.reference)
        self._policy = cache(lambda label: self._maker(label)())
        self.record = cache(self._play)
        self._scoring = cache(partial(scoring_in, self.env.scenario, SPLIT))
        least = SCREENED_NETWORK_EPISODES if case.kind == "network" else SCREENED_EPISODES
        self.screened = range(max(least, SCREENED_SLOTS // self.env.scenario.episode_slots))

    def _maker(self, label: str) -> Callable[[], Any]:
        if label == SILENCE:
            return lambda: Silence(self.env.action_space.shape)
        return self.challengers.get(label, lambda: make_policy(label, self.env))

    def _play(self, label: str, episode: int) -> dict[str, Any]:
        try:
            if label == BOUND:
                record = play_bound(self.env, SPLIT, episode)
            else:
                record = play_policy(self.env, self._policy(label), SPLIT, episode)
        except Exception as error:
            raise PlayerFailed(f"{label}, in episode {episode}: {error!r}") from error
        if not math.isfinite(record["score"]):
            raise PlayerFailed(f"{label}, in episode {episode}: a score of {record['score']}")
        return record

    def _mean(self, label: str, episodes: range) -> Estimate:
        scores = np.array([[self.record(label, episode)["score"] for episode in episodes]])
        scoring = self._scoring(episodes)
        comparable = scoring.comparable(scores, weights_of(self._described, SPLIT, episodes))
        return mapped(scoring.as_rate, mean_of(comparable))

    def gain(self, label: str, episodes: range) -> float:
        """Over sending nothing."""
        return self._mean(label, episodes).value - self._mean(SILENCE, episodes).value

    def lead(self, label: str, episodes: range) -> Lead:
        ahead = difference(self._mean(label, episodes), self._mean(self.reference, episodes))
        unit = max(abs(self.gain(self.reference, episodes)), LEAST_GAIN) / 100
        low, high = interval(ahead)
        return Lead(label, ahead.value / unit, low / unit, high / unit, len(episodes))

    def behaviour(self, label: str) -> tuple:
        """The score, power and rates of the first episode. Two names for one rule have the same."""
        record = self.record(label, 0)
        return record["score"], record["power_w"], *record["user_rate"]

    def replay(self, label: str) -> Lead:
        first = self.screened.stop
        for count in REPLAYED_EPISODES:
            lead = self.lead(label, range(first, first + count))
            if lead.is_settled:
                break
        return lead


def hold_contest(case: Case) -> dict[str, Any]:
    """The outcome, as plain data."""
    started_s, contest = time.process_time(), Contest(case)
    outcome = {"reference": contest.reference, "failures": [], "screened": {}, "replayed": []}
    try:
        _fill_in(outcome, contest)
    except PlayerFailed as failure:
        outcome["failures"].append(str(failure))
    return outcome | {"cpu_s": time.process_time() - started_s}


def _fill_in(outcome: dict[str, Any], contest: Contest) -> None:
    scenario, episodes = contest.env.scenario, contest.screened
    gain = contest.gain(contest.reference, episodes)
    if scenario.is_memoryless:  # so the bound knows no more than the reference does
        most = contest.gain(BOUND, episodes)
        outcome["percent_of_bound"] = 100 * gain / most if most > LEAST_GAIN else 100.0
        if most <= gain * (1 + TOLERATED_LEAD / 100):
            return

    screened, seen = outcome["screened"], {contest.behaviour(contest.reference)}
    for label in contest.challengers:
        try:
            if (behaviour := contest.behaviour(label)) not in seen:
                seen.add(behaviour)
                screened[label] = contest.lead(label, episodes).percent
        except PlayerFailed as failure:
            outcome["failures"].append(str(failure))
    for label in sorted(screened, key=screened.get, reverse=True):
        if screened[label] >= APPARENT_LEAD:
            outcome["replayed"].append(lead := contest.replay(label))
            if lead.wins:
                return
