"""`sca-expected`'s forecast from the reports, which on a trace also checks its own fading model."""

from typing import Any, NamedTuple

import numpy as np

from fdmc_gym.encoding import ObservationCoder
from fdmc_gym.problem import MAX_GAIN
from fdmc_gym.scenario import Scenario

from ...solvers.expected.model import GainLaw
from ...solvers.expected.moments import RAYLEIGH_SPREAD
from ..rules import RowRule
from .gain_law import PastReports, exact_law, fit_of, forecast_law
from .identification import identify
from .linear import WINDOW_SLOTS, report_noise, stand_in


class Belief(NamedTuple):
    model: Scenario  # a `stand_in`, with the fading that the forecast assumes
    past: PastReports | None = None
    slots_played: int = 0
    recent: tuple[np.ndarray, ...] = ()  # on a trace, the last reports as they came, oldest first


class LawForecaster(RowRule):
    """Its action is a `GainLaw`. Its state is a `Belief`, or None with exact reports."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._coder = scenario, ObservationCoder(scenario)
        self._n_users, self._described = scenario.sizes.n_users, stand_in(scenario)
        if not scenario.has_perfect_csi:
            fit_of(self._described)  # now, so that no decision's time includes it

    def first_state(self) -> Belief | None:
        return None if self._scenario.has_perfect_csi else Belief(self._described)

    def act(self, observation: np.ndarray, belief: Belief | None) -> tuple[GainLaw, Belief | None]:
        reports = self._coder.decode_gains(self._coder.split(observation)[0])
        if belief is None:
            return exact_law(reports), None
        if self._scenario.trace is not None:
            belief = self._checked(belief, reports)
        law, past = forecast_law(belief.model, reports, self._n_users, belief.past)
        # What the model takes for report error beyond the keyword's may be fading, which is real.
        if unexplained := report_noise(belief.model)[1] - report_noise(self._described)[1]:
            variance = np.minimum(law.spread**2 + unexplained, RAYLEIGH_SPREAD**2)
            law = law._replace(spread=np.maximum(law.spread, np.sqrt(variance)))
        return law, belief._replace(past=past, slots_played=belief.slots_played + 1)

    def _checked(self, belief: Belief, reports: np.ndarray) -> Belief:
        """With the model that fits the recent reports, and that model's memory of them."""
        if belief.slots_played <= self._scenario.report_delay_slots:
            # Until the delay has passed, every report is of the episode's first slot.
            belief = Belief(belief.model, slots_played=belief.slots_played)
        recent = (*belief.recent[1 - WINDOW_SLOTS :], reports)
        own = np.array([earlier[:, : self._n_users] for earlier in recent])
        model, past = identify(belief.model, self._described, own), belief.past
        if model != belief.model:
            past = None
            for earlier in recent[:-1]:
                past = forecast_law(model, earlier, self._n_users, past)[1]
        return Belief(model, past, belief.slots_played, recent)


class MeanLogForecaster(RowRule):
    """Its action is the observation, with each gain at the mean of its logarithm's law."""

    def __init__(self, scenario: Scenario) -> None:
        self._law, self._coder = LawForecaster(scenario), ObservationCoder(scenario)

    def first_state(self) -> Belief | None:
        return self._law.first_state()

    def act(self, observation: np.ndarray, belief: Belief | None) -> tuple[np.ndarray, Any]:
        law, belief = self._law.act(observation, belief)
        estimate, gains = observation.astype(np.float32), np.minimum(np.exp(law.log_gain), MAX_GAIN)
        self._coder.split(estimate)[0][:] = self._coder.encode_gains(gains)
        return estimate, belief
