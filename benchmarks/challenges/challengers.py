"""The policies that challenge a reference. None of them sees more than the reference does."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fdmc_agents import make_policy
from fdmc_agents.policies.table import POLICIES
from fdmc_gym import FdmcEnv, Utility
from fdmc_gym.network.encoding import observation_coder
from fdmc_gym.units import db_to_ratio

from .scenarios import AlphaFair, Case, Demand

PERTURBATION = 0.03  # the standard deviation of the logarithm of each gain's factor
LOWERED_BY_DB = (1, 3)
MINIMUM_RAISED_BY = (0.1, 0.25)
MOST_PAIRS_IF_SLOW = 32  # N K J; sca-paper takes seconds for one slot of a larger cell


class OnChangedGains:
    """Shows a policy the observed gains times a factor. `factor` takes their shape, (..., N, L)."""

    def __init__(self, env: FdmcEnv, name: str, factor: Callable[[tuple], np.ndarray]) -> None:
        self._policy, self._factor = make_policy(name, env), factor
        self._coder = observation_coder(env.scenario)

    def predict(self, observation: np.ndarray, **arguments: Any) -> tuple[np.ndarray, Any]:
        observation = observation.copy()
        scaled = self._coder.split(observation)[0]
        gains = self._coder.decode_gains(scaled)
        scaled[:] = self._coder.encode_gains(gains * self._factor(gains.shape))
        return self._policy.predict(observation, **arguments)


def challengers(case: Case, env: FdmcEnv, reference: str) -> dict[str, Callable[[], Any]]:
    """A way to make each challenger, by its label."""
    makers = {name: partial(make_policy, name, env, seed=0) for name in _built_in(env)}
    del makers[reference]
    for label, factor in _gain_factors(env):
        makers[f"itself on {label}"] = partial(OnChangedGains, env, reference, factor)
    for label, changes in _other_aims(case):
        makers[f"itself with {label}"] = partial(make_policy, reference, case.make(**changes))
    return makers


def _built_in(env: FdmcEnv) -> Iterator[str]:
    scenario = env.scenario
    is_quick = scenario.is_memoryless and np.prod(scenario.sizes) <= MOST_PAIRS_IF_SLOW
    for name, entry in POLICIES.items():
        sees_more, is_learned = entry.central is not None, entry.extra == "rl"
        is_too_slow = entry.is_slow and not is_quick
        if not (sees_more or is_learned or is_too_slow or entry.obstacle(scenario)):
            yield name


def _gain_factors(env: FdmcEnv) -> Iterator[tuple[str, Callable[[tuple], np.ndarray]]]:
    yield "perturbed gains", partial(np.random.default_rng(0).lognormal, 0, PERTURBATION)
    sizes = env.scenario.sizes
    is_users_own = np.arange(sizes.n_links) < sizes.n_users  # the rest carry interference
    for loss_db in LOWERED_BY_DB:
        factor = np.where(is_users_own, db_to_ratio(-loss_db), 1.0)
        yield f"gains {loss_db} dB lower", partial(np.broadcast_to, factor)


def _other_aims(case: Case) -> Iterator[tuple[str, dict[str, Any]]]:
    """Keywords of objectives that differ from the true one, and have the same observation."""
    keywords, objective = case.keywords, case.keywords["objective"]
    f = objective.f if isinstance(objective, Utility) else None
    for share in MINIMUM_RAISED_BY:
        if objective == "minimum-rate":
            minimum = (1 + share) * keywords["minimum_rate_bps_hz"]
            yield f"a minimum {share:.0%} higher", {"minimum_rate_bps_hz": minimum}
        if isinstance(f, Demand):
            higher = Demand((1 + share) * f.rate_bps_hz)
            yield f"a demand {share:.0%} higher", {"objective": replace(objective, f=higher)}
    if objective == "minimum-rate":
        yield "half the penalty", {"shortfall_penalty": keywords["shortfall_penalty"] / 2}
    if isinstance(f, AlphaFair):
        yield "half the alpha", {"objective": replace(objective, f=AlphaFair(f.alpha / 2))}
    if objective == "max-min":
        yield "an alpha of 5", {"objective": Utility(AlphaFair(5))}
