"""The law of the present gains, given past reports: a mean and a spread of each logarithm.

Both are curves of forecast.py's linear estimate. They, and the correlation of the errors over the
band, are fitted on a private simulation of the same fading model.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fdmc_gym.channel.fading import FADING_MODELS
from fdmc_gym.encoding import ObservationCoder
from fdmc_gym.episodes import Episode
from fdmc_gym.scenario import Scenario
from fdmc_gym.simulator import Simulator

from ..solvers.coded.solve import LEAST, GainLaw
from .forecast import State, linear_estimate, stand_in

GROUPS = (slice(0, -1), slice(-1, None))  # users' links, and the self-interference
QUANTILES = np.array([0, 0.02, 0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])
LEAST_RATIO = 0.01  # of an estimate to its link's mean; a linear one can be negative
FITTED_EPISODES = 48


class Fit(NamedTuple):
    """For one length of window."""

    curves: list[np.ndarray]  # for each group: log ratios, and the errors' means and spreads there
    correlation: np.ndarray


class LawForecaster:
    """Its state is the `Forecaster`'s, or empty with perfect CSI."""

    def __init__(self, scenario: Scenario) -> None:
        self._coder, self._model = ObservationCoder(scenario), stand_in(scenario)
        self._fits = None
        if not scenario.has_perfect_csi:
            self._fits = _fit(self._model, FADING_MODELS[scenario.fading])

    def update(
        self, observations: np.ndarray, state: State | None, episode_start: np.ndarray
    ) -> tuple[list[GainLaw], State]:
        """The law for each observation of a batch, and the next state."""
        reports = self._coder.decode_gains(self._coder.split(observations)[0])
        n = reports.shape[1]
        if self._fits is None:
            exact = np.log(np.maximum(reports, LEAST))
            return [GainLaw(row, np.zeros_like(row), np.ones(n)) for row in exact], ()
        linear, mean, state = linear_estimate(self._model, reports, state, episode_start)
        laws = []
        for ratio, log_mean, filled in zip(
            _log_ratio(linear, mean), np.log(mean), state[1], strict=True
        ):
            fit = self._fits[filled - 1]
            error, spread = _errors(fit.curves, ratio)
            correlation = fit.correlation.take(np.arange(n), mode="clip")
            laws.append(GainLaw(log_mean + ratio + error, spread, correlation))
        return laws, state


def _log_ratio(linear: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(linear / mean, LEAST_RATIO))


def _errors(curves: list[np.ndarray], ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    both = np.empty(ratio.shape, complex)  # so that one search of the knots serves both
    for links, (knots, mean, spread) in zip(GROUPS, curves, strict=True):
        both[..., links] = np.interp(ratio[..., links], knots, mean + 1j * spread)
    return both.real, both.imag


@lru_cache(maxsize=8)
def _fit(model: Scenario, fading: object) -> list[Fit]:
    """`fading` only keys the cache."""
    simulator = Simulator(replace(model, n_downlink=3, n_uplink=3), FITTED_EPISODES)
    observations = simulator.reset([Episode("train", 0, e) for e in range(FITTED_EPISODES)])
    coder, state, fits = simulator.observations, None, []
    while not simulator.truncated:
        reports = coder.decode_gains(coder.split(observations)[0])
        linear, mean, state = linear_estimate(model, reports, state, np.zeros(len(reports), bool))
        ratio = _log_ratio(linear, mean)
        error = np.log(np.maximum(simulator.true_gains() / mean, LEAST)) - ratio
        curves = [_curve(ratio[..., links].ravel(), error[..., links].ravel()) for links in GROUPS]
        expected, spread = _errors(curves, ratio)
        fits.append(Fit(curves, _correlation((error - expected) / np.maximum(spread, 1e-6))))
        observations = simulator.step(np.zeros((len(reports), simulator.actions.size)))[0]
    return fits


def _curve(ratio: np.ndarray, error: np.ndarray) -> np.ndarray:
    order, edges = np.argsort(ratio), np.unique((QUANTILES * len(ratio)).astype(int))
    sums = np.add.reduceat(np.array([ratio, error, error**2])[:, order], edges, axis=1)
    knots, mean, square = sums / np.diff(edges, append=len(ratio))
    return np.array([knots, mean, np.sqrt(np.maximum(square - mean**2, 0))])


def _correlation(error: np.ndarray) -> np.ndarray:
    """Of standardised errors (B, N, L), by the distance between subcarriers."""
    rows = error.transpose(1, 0, 2).reshape(error.shape[1], -1)
    products = rows @ rows.T
    by_distance = np.array([products.diagonal(d).mean() for d in range(len(rows))])
    return np.append(1.0, np.clip(by_distance[1:] / max(by_distance[0], LEAST), 0, 1))
