"""The law of the present gains, given past reports: a mean and a spread of each logarithm.

Both are curves of an estimate: forecast.py's linear one, which on users' own links is blended with
phase_retrieval.py's. The blend, the curves and the correlations of the errors are fitted on a
private simulation of the same fading model.
"""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from fdmc_gym.channel.fading import FADING_MODELS
from fdmc_gym.encoding import ObservationCoder
from fdmc_gym.episodes import Episode
from fdmc_gym.scenario import Scenario
from fdmc_gym.simulator.cell import Simulator

from ...solvers.coded.solve import LEAST, GainLaw
from ..rules import RowRule
from .linear import linear_estimate, stand_in
from .phase_retrieval import retrieved_power

QUANTILES = np.array([0, 0.02, 0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])
LEAST_RATIO = 0.01  # of an estimate to its link's mean; a linear one can be negative
FITTED_EPISODES, FITTED_USERS = 64, 2
LAGS = 3  # slots, over which errors are followed


class Fit(NamedTuple):
    """For one length of window."""

    blend: np.ndarray
    curves: list[np.ndarray]  # for each kind of link: log ratios, and the errors' means and spreads
    correlation: np.ndarray


class PastReports(NamedTuple):
    window: np.ndarray  # of the linear estimate
    waves: np.ndarray | None  # of the phase retrieval


class LawForecaster(RowRule):
    """Its action is a `GainLaw`. Its state is `PastReports`, or None while there are none.

    `persistence` is the correlation of a user's error with that of 1 to LAGS slots before.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._coder, self._model = ObservationCoder(scenario), stand_in(scenario)
        self._fits, self.persistence = None, np.zeros(LAGS)
        if not scenario.has_perfect_csi:
            self._fits, self.persistence = _fit(self._model, FADING_MODELS[scenario.fading])

    def act(
        self, observation: np.ndarray, past: PastReports | None
    ) -> tuple[GainLaw, PastReports | None]:
        n, n_users = self._coder.sizes.n_subcarriers, self._coder.sizes.n_users
        if self._fits is None:
            gains = self._coder.decode_gains(self._coder.split(observation)[0])
            return GainLaw(np.log(np.maximum(gains, LEAST)), np.zeros_like(gains), np.ones(n)), None
        linear, terms, mean, past = _estimates(self._model, self._coder, observation, past)
        fit = self._fits[len(past.window) - 1]
        ratio = _log_ratio(linear, terms, fit.blend)
        error, spread = _errors(fit.curves, ratio, n_users)
        correlation = fit.correlation.take(np.arange(n), mode="clip")
        return GainLaw(np.log(mean) + ratio + error, spread, correlation), past


def _estimates(
    model: Scenario, coder: ObservationCoder, observation: np.ndarray, past: PastReports | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, PastReports]:
    """The linear estimates over the means (N, L); the terms of the blend (N, U, terms); the
    means; and the next state."""
    reports, own = coder.decode_gains(coder.split(observation)[0]), slice(coder.sizes.n_users)
    window, waves = past or (None, None)
    linear, mean, window = linear_estimate(model, reports, window)
    linear /= mean
    terms = [np.ones_like(linear[:, own]), linear[:, own]]
    if model.speed_kmh is not None and model.delay_spread_s is not None:
        power, waves = retrieved_power(model, reports[:, own] / mean[:, own], waves, len(window))
        terms += [power, np.sqrt(power)]
    return linear, np.stack(terms, axis=-1), mean, PastReports(window, waves)


def _log_ratio(linear: np.ndarray, terms: np.ndarray, blend: np.ndarray) -> np.ndarray:
    ratio = np.concatenate([terms @ blend, linear[..., terms.shape[-2] :]], axis=-1)
    return np.log(np.maximum(ratio, LEAST_RATIO))


def _kinds(n_users: int) -> tuple[slice, ...]:
    """Users' own links, the cross links, and the self-interference."""
    return slice(n_users), slice(n_users, -1), slice(-1, None)


def _errors(curves: list[np.ndarray], ratio: np.ndarray, n_users: int) -> np.ndarray:
    both = np.empty(ratio.shape, complex)  # so that one search of the knots serves both
    for links, (knots, mean, spread) in zip(_kinds(n_users), curves, strict=True):
        both[..., links] = np.interp(ratio[..., links], knots, mean + 1j * spread)
    return np.array([both.real, both.imag])


@lru_cache(maxsize=8)
def _fit(model: Scenario, fading: object) -> tuple[list[Fit], np.ndarray]:
    """Also the persistence. `fading` only keys the cache."""
    cell, n_users = replace(model, n_downlink=FITTED_USERS, n_uplink=FITTED_USERS), 2 * FITTED_USERS
    simulator, fits, surprises = Simulator(cell, FITTED_EPISODES), [], []
    pasts: Any = [None] * FITTED_EPISODES
    observations = simulator.reset([Episode("train", 0, e) for e in range(FITTED_EPISODES)])
    while not simulator.truncated:
        rows = map(partial(_estimates, model, simulator.observations), observations, pasts)
        *estimates, pasts = zip(*rows, strict=True)
        linear, terms, mean = map(np.array, estimates)
        true = simulator.true_gains() / mean
        own = terms.reshape(-1, terms.shape[-1]), true[..., :n_users].ravel()
        blend = np.linalg.lstsq(*own, rcond=1e-6)[0]
        ratio = _log_ratio(linear, terms, blend)
        error = np.log(np.maximum(true, LEAST)) - ratio
        curves = [_curve(ratio[..., links], error[..., links]) for links in _kinds(n_users)]
        expected, spread = _errors(curves, ratio, n_users)
        surprises.append(((error - expected) / np.maximum(spread, 1e-3))[..., :n_users])
        fits.append(Fit(blend, curves, _correlation(surprises[-1].swapaxes(0, 1))))
        observations = simulator.step(np.zeros((FITTED_EPISODES, simulator.actions.size)))[0]
    return fits, _correlation(np.array(surprises[len(surprises) // 2 :]))[1 : 1 + LAGS]


def _curve(ratio: np.ndarray, error: np.ndarray) -> np.ndarray:
    ratio, error = ratio.ravel(), error.ravel()
    order, edges = np.argsort(ratio), np.unique((QUANTILES * len(ratio)).astype(int))
    sums = np.add.reduceat(np.array([ratio, error, error**2])[:, order], edges, axis=1)
    knots, mean, square = sums / np.diff(edges, append=len(ratio))
    return np.array([knots, mean, np.sqrt(np.maximum(square - mean**2, 0))])


def _correlation(error: np.ndarray) -> np.ndarray:
    """By the distance along the first axis."""
    rows = error.reshape(len(error), -1)
    products = rows @ rows.T
    by_distance = np.array([products.diagonal(d).mean() for d in range(len(rows))])
    return np.append(1.0, np.clip(by_distance[1:] / max(by_distance[0], LEAST), 0, 1))
