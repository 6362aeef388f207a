"""Tune the outer loops, and compare the coded link's rules, on validation episodes.

python benchmarks/link_adaptation.py forecasts   # the loop of sca-olla, and of every other rule
python benchmarks/link_adaptation.py reports     # PerSubcarrier's, which has no forecast
python benchmarks/link_adaptation.py compare     # the reference, sca-olla and the best fixed margin
python benchmarks/link_adaptation.py margin      # the best fixed margin alone, on the test episodes
python benchmarks/link_adaptation.py lead        # can a change to the reference catch credit-pg?
"""

import argparse
import sys
from dataclasses import replace
from functools import cache, partial

import gymnasium as gym
import numpy as np

from fdmc_agents import make_policy
from fdmc_agents.benchmark.play import play_policy
from fdmc_agents.benchmark.protocol import PROTOCOL
from fdmc_agents.benchmark.scoring import reference_of, scoring_of
from fdmc_agents.policies.expected_utility import ExpectedUtility
from fdmc_agents.policies.link_adaptation import with_outer_loop
from fdmc_agents.policies.rules import RulePolicy
from fdmc_agents.policies.simple import Myopic
from fdmc_gym.link.olla import ON_FORECASTS, ON_REPORTS, OuterLoop

TINY = "--tiny" in sys.argv
TINY_CELL = {"n_subcarriers": 4, "n_downlink": 2, "n_uplink": 2, "episode_slots": 3}
GRIDS = {
    "first_margin_db": list(np.arange(0, 12.1, 0.5)),
    "step_db": [0.1, 0.25, 0.5, 1.0, 2.0],
    "target": [0.05, 0.1, 0.15, 0.2, 0.3, 0.4],
}
MARGINS_DB = [0, 0.1, 0.25, *np.arange(0.5, 10.1, 0.5)]
EXACT = {"report_delay_slots": 0, "report_error_db": None}
VARIANTS = [
    {},
    *({"speed_kmh": speed} for speed in (3, 10, 120)),
    EXACT,
    *({"objective": name} for name in ("full-buffer", "traffic", "minimum-rate", "energy")),
]


def make_modem(**keywords):
    return gym.make("FDMC-Modem-v0", **keywords | (TINY_CELL if TINY else {})).unwrapped


def measure(env, policy, episodes, split="validation"):
    """The score on the scale of percents, and the percent of blocks lost."""
    records = [play_policy(env, policy, split, episode) for episode in range(episodes)]
    score, lost, received = (
        np.mean([record[name] for record in records])
        for name in ("score", "blocks_lost", "blocks_received")
    )
    return scoring_of(env.scenario.describe()).as_rate(score), 100 * lost / (lost + received)


def looping(env, loop, on_reports=False):
    """sca-myopic under that loop. A rule that believes its reports makes no forecast."""
    scenario = replace(env.scenario, **EXACT) if on_reports else env.scenario
    return RulePolicy(scenario, with_outer_loop(scenario, Myopic, loop, shows_estimates=True))


def fixed_margin(env, margin_db):
    return looping(env, OuterLoop(target=0.0, step_db=0.0, first_margin_db=margin_db))


def climb(score, grid, value):
    """A value of the grid that scores no less than its neighbours."""
    while True:
        place = grid.index(value)
        best = max([value, *grid[max(place - 1, 0) : place + 2]], key=score)
        if best == value:
            return value
        value = best


def tune(loop, episodes, on_reports):
    env = make_modem()

    @cache
    def score(loop):
        rate, lost = measure(env, looping(env, loop.suited_to(env.scenario), on_reports), episodes)
        print(f"{', '.join(f'{v:g}' for v in loop)}: {rate:.4f}, {lost:.1f}% lost", flush=True)
        return rate

    before = None
    while loop != before:
        before = loop
        for name, grid in GRIDS.items():

            def varied(value, loop=loop, name=name):
                return loop._replace(**{name: float(value)})

            loop = varied(climb(lambda value: score(varied(value)), grid, getattr(loop, name)))
    print("best:", loop)


def best_margin(env, episodes):
    """The margin in dB, and what `measure` gives for it."""
    measured = cache(lambda margin_db: measure(env, fixed_margin(env, margin_db), episodes))
    guess = round(2 * ON_FORECASTS.suited_to(env.scenario).first_margin_db) / 2
    margin_db = climb(lambda value: measured(value)[0], MARGINS_DB, guess)
    return margin_db, measured(margin_db)


def compare(episodes):
    print("| keywords | reference | sca-olla | best fixed margin | in dB |\n|---|--:|--:|--:|--:|")
    for keywords in VARIANTS:
        env = make_modem(episode_slots=50, **keywords)
        names = reference_of(env.scenario.describe()), "sca-olla"
        margin_db, fixed = best_margin(env, episodes)
        results = [*(measure(env, make_policy(name, env), episodes) for name in names), fixed]
        cells = " | ".join(f"{rate:.4f} ({lost:.0f}%)" for rate, lost in results)
        print(f"| {keywords} | {cells} | {margin_db:g} |", flush=True)


class Skewed(ExpectedUtility):
    """The reference, with another mean, spread or correlation for the users' own gains."""

    def __init__(self, scenario, shift_db=0.0, spread=1.0, correlation=1.0):
        super().__init__(scenario)
        self._skew = shift_db * np.log(10) / 10, spread, correlation

    def forecast(self, observation, belief):
        law, belief = super().forecast(observation, belief)
        shift, spread, correlation = self._skew
        is_own = np.arange(law.spread.shape[1]) < self._scenario.sizes.n_users
        law = law._replace(
            log_gain=law.log_gain + shift * is_own,
            spread=law.spread * spread**is_own,
            correlation=law.correlation ** (1 / correlation),
        )
        return law, belief


def lead(episodes):
    env = make_modem()
    skews = {"shift_db": (-0.5, 0.5), "spread": (0.85, 1.15), "correlation": (0.5, 2)}
    policies = {"credit-pg": make_policy("credit-pg", env)} | {
        f"{name}={value}": RulePolicy(env.scenario, Skewed(env.scenario, **{name: value}))
        for name, values in skews.items()
        for value in values
    }
    reference = measure(env, make_policy("sca-expected", env), episodes)[0]
    for name, policy in policies.items():
        print(f"{name}: {measure(env, policy, episodes)[0] / reference:.1%} of sca-expected")


def margin(episodes):
    modem = make_modem()
    best_db = best_margin(modem, episodes)[0]
    test_episodes = 1 if TINY else PROTOCOL.test_episodes
    result = measure(modem, fixed_margin(modem, best_db), test_episodes, "test")
    print("{:g} dB: {:.4f}, {:.1f}% lost".format(best_db, *result))


JOBS = {
    "forecasts": partial(tune, ON_FORECASTS, on_reports=False),
    "reports": partial(tune, ON_REPORTS, on_reports=True),
    "compare": compare,
    "margin": margin,
    "lead": lead,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("job", nargs="?", choices=JOBS, help="default: all, in turn")
    parser.add_argument("--episodes", type=int, default=16)
    parser.add_argument("--tiny", action="store_true", help="only check that the script runs")
    arguments = parser.parse_args()
    for job in [arguments.job] if arguments.job else JOBS:
        JOBS[job](1 if TINY else arguments.episodes)
