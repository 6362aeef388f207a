"""The law of the present gains, given past reports: a mean and a spread of each logarithm.

Both are curves of an estimate. That is linear.py's, which on users' own links is blended with
phase_retrieval.py's and with the newest report. The blend, the curves and the correlations of the
errors are fitted on a private simulation of the same fading model.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fdmc_gym.channel.fading import FADING_MODELS
from fdmc_gym.episodes import Episode
from fdmc_gym.scenario import Scenario
from fdmc_gym.simulator.cell import Simulator

from ...solvers.expected.model import GainLaw
from ...solvers.expected.solve import TINY
from .linear import linear_estimate, stand_in
from .phase_retrieval import Waves, retrieved_power

QUANTILES = np.array([0, 0.02, 0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])  # between a curve's knots
LEAST_RATIO = 0.01  # of an estimate to its link's mean; a linear one can be negative
LEAST_MEAN = 0.5  # of a link's running mean report
LEAST_GAIN = 1e-30  # in 1/W, in place of zero
FITTED_REPORTS = 6144  # of each link in each slot of the simulation, over all its episodes
MOST_FITTED_EPISODES = 384
LAGS = 3  # slots, over which errors are followed
JUMP_FACTOR = 1.25  # times the simulation's largest change of level, from which one is a jump
LEAST_JUMP = 0.05  # in nats, for a model whose level never changes


class Curve(NamedTuple):
    """The error of a log estimate, by that estimate over its link's mean."""

    knots: np.ndarray
    mean: np.ndarray
    spread: np.ndarray

    def at(self, log_ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        both = np.interp(log_ratio, self.knots, self.mean + 1j * self.spread)  # one search for two
        return both.real, both.imag


class WindowFit(NamedTuple):
    """For one length of the window of reports."""

    blend: np.ndarray
    own: Curve  # these three are for users' own links, cross links and the self-interference
    cross: Curve
    self_interference: Curve
    correlation: np.ndarray  # of the errors, by the distance between subcarriers


class Fit(NamedTuple):
    windows: list[WindowFit]
    persistence: np.ndarray  # the correlation of an error with that of 1 to LAGS slots before
    usual_change: tuple[float, float]  # the range of a link's `_change_of_level`


class PastReports(NamedTuple):
    window: np.ndarray  # of the linear estimate
    level: np.ndarray  # each link's running mean report, (L,)
    waves: Waves | None  # of the phase retrieval


class Estimates(NamedTuple):
    mean: np.ndarray  # of each link, (N, L)
    linear: np.ndarray  # the linear estimates over those means, (N, L)
    terms: np.ndarray  # of the blend for users' own links, (N, U, terms)
    past: PastReports  # for the next slot


def exact_law(gains: np.ndarray) -> GainLaw:
    return GainLaw(np.log(np.maximum(gains, TINY)), np.zeros_like(gains), np.ones(len(gains)))


def fit_of(model: Scenario) -> Fit:
    """For a `stand_in`."""
    return _fit(model, FADING_MODELS[model.fading])


def forecast_law(
    model: Scenario, reports: np.ndarray, n_users: int, past: PastReports | None
) -> tuple[GainLaw, PastReports]:
    """From this slot's packed reports (N, L), for the fading and the CSI of a `stand_in`.

    If a link's reports jump by more than its fading can explain, its mean gain has changed. Its
    past reports are then scaled to the new level.
    """
    fit = fit_of(model)
    if past is not None:
        change, (low, high) = _change_of_level(reports, past), fit.usual_change
        has_jumped = (change < low) | (change > high)
        has_jumped[-1] = False  # the self-interference fades by another law
        if has_jumped.any():
            factor = np.exp(np.where(has_jumped, change, 0.0))
            window = (past.window * factor).astype(np.float32)
            past = PastReports(window, np.maximum(past.level * factor, LEAST_GAIN), past.waves)
    mean, linear, terms, past = _estimate(model, reports, n_users, 1, past)

    curves = fit.windows[len(past.window) - 1]
    log_gain, spread = _log_ratio(np.hstack([terms @ curves.blend, linear[:, n_users:]])), 0 * mean
    for links, curve in (
        (slice(n_users), curves.own),
        (slice(n_users, -1), curves.cross),
        (slice(-1, None), curves.self_interference),
    ):
        error, spread[:, links] = curve.at(log_gain[:, links])
        log_gain[:, links] += error
    correlation = curves.correlation.take(np.arange(len(reports)), mode="clip")
    return GainLaw(log_gain + np.log(mean), spread, correlation), past


def _change_of_level(reports: np.ndarray, past: PastReports) -> np.ndarray:
    """The logarithm of each link's mean report in this slot, over its running mean."""
    return np.log(np.maximum(reports.mean(axis=0), LEAST_GAIN) / past.level)


def _estimate(
    model: Scenario, reports: np.ndarray, n_own: int, n_self: int, past: PastReports | None
) -> Estimates:
    """The first `n_own` links are users' own, and the last `n_self` are self-interference."""
    window, level, waves = past or (None, 0.0, None)
    linear, mean, window = linear_estimate(model, reports, window, n_self)
    level = np.maximum(level + (reports.mean(axis=0) - level) / len(window), LEAST_GAIN)
    # On a flat channel the linear estimate of a mean rests on few fades, and can be 0 or less.
    mean = np.maximum(mean, LEAST_MEAN * level)
    linear /= mean
    newest = reports[:, :n_own] / mean[:, :n_own]
    terms = [np.ones_like(newest), newest, linear[:, :n_own]]
    if model.speed_kmh is not None and model.delay_spread_s is not None:
        power, waves = retrieved_power(model, newest, waves)
        terms += [power, np.sqrt(power)]
    return Estimates(mean, linear, np.stack(terms, -1), PastReports(window, level, waves))


def _log_ratio(ratio: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(ratio, LEAST_RATIO))


@lru_cache(maxsize=256)
def _fit(model: Scenario, fading: object) -> Fit:
    """`fading` only keys the cache: users can put another class under the same name."""
    episodes = min(FITTED_REPORTS // model.n_subcarriers, MOST_FITTED_EPISODES)
    simulator = Simulator(stand_in(model, n_each_way=1), episodes)
    observations = simulator.reset([Episode("train", 0, number) for number in range(episodes)])
    coder, unit = simulator.observations, simulator.channel.mean_gain

    def side_by_side(gains: np.ndarray) -> np.ndarray:
        """All episodes' links over their true means, as one cell's: from (B, N, L) to (N, L B)."""
        return np.moveaxis(gains / unit, 0, -1).reshape(model.n_subcarriers, -1)

    # All links but the self-interference fade alike, so each serves as an own and a cross link.
    n_rayleigh = (unit.shape[-1] - 1) * episodes
    past, windows, surprises, changes = None, [], [], []
    while not simulator.truncated:
        reports = side_by_side(coder.decode_gains(coder.split(observations)[0]))
        if past is not None:
            changes.append(_change_of_level(reports, past)[:n_rayleigh])
        estimates = _estimate(model, reports, n_rayleigh, episodes, past)
        window, surprise = _fit_window(estimates, side_by_side(simulator.true_gains()))
        past = estimates.past
        windows.append(window)
        surprises.append(surprise)
        observations = simulator.step(np.zeros((episodes, simulator.actions.size)))[0]
    persistence = _correlation(np.array(surprises[len(surprises) // 2 :]))[1 : 1 + LAGS]
    low, high = min(np.min(changes), -LEAST_JUMP), max(np.max(changes), LEAST_JUMP)
    return Fit(windows, persistence, (JUMP_FACTOR * low, JUMP_FACTOR * high))


def _fit_window(estimates: Estimates, true_gains: np.ndarray) -> tuple[WindowFit, np.ndarray]:
    """Also the errors of the users' own links, in standard deviations."""
    mean, linear, terms, _ = estimates
    rayleigh, rician = slice(terms.shape[1]), slice(terms.shape[1], None)
    # Least squares on gains, not on ratios: a mean that was guessed far too low would rule those.
    as_gains = (terms * mean[:, rayleigh, None]).reshape(-1, terms.shape[-1])
    blend = np.linalg.lstsq(as_gains, true_gains[:, rayleigh].ravel(), rcond=1e-6)[0]

    true, blended = np.log(np.maximum(true_gains / mean, TINY)), _log_ratio(terms @ blend)
    own = _fit_curve(blended, true[:, rayleigh])
    cross, self_interference = (
        _fit_curve(_log_ratio(linear[:, links]), true[:, links]) for links in (rayleigh, rician)
    )
    error, spread = own.at(blended)
    surprise = (true[:, rayleigh] - blended - error) / np.maximum(spread, 1e-3)
    return WindowFit(blend, own, cross, self_interference, _correlation(surprise)), surprise


def _fit_curve(estimate: np.ndarray, true: np.ndarray) -> Curve:
    """Both are logarithms. Each knot sums up the estimates between two quantiles."""
    estimate, error = estimate.ravel(), (true - estimate).ravel()
    order, edges = np.argsort(estimate), np.unique((QUANTILES * len(estimate)).astype(int))
    sums = np.add.reduceat(np.array([estimate, error, error**2])[:, order], edges, axis=1)
    knots, mean, square = sums / np.diff(edges, append=len(estimate))
    return Curve(knots, mean, np.sqrt(np.maximum(square - mean**2, 0)))


def _correlation(error: np.ndarray) -> np.ndarray:
    """By the distance along the first axis."""
    rows = error.reshape(len(error), -1)
    products = rows @ rows.T
    by_distance = np.array([products.diagonal(d).mean() for d in range(len(rows))])
    return np.append(1.0, np.clip(by_distance[1:] / max(by_distance[0], TINY), 0, 1))
