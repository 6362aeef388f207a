"""Can a rule close `credit-pg`'s lead on FDMC-Mobile-v0? Each row is `sca` on another forecast.

python benchmarks/forecast_rules.py [EPISODES]
"""

import argparse
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fdmc_agents import leaderboard
from fdmc_agents.policies.forecasts.law_forecaster import LawForecaster
from fdmc_agents.policies.rules import RowRule, RulePolicy
from fdmc_agents.policies.shipped import shipped_weights
from fdmc_agents.policies.simple import Forecasting, Solving
from fdmc_agents.rl.acting import ModelRule
from fdmc_agents.rl.checkpoint import read_checkpoint
from fdmc_agents.rl.models.forecast_model import WINDOW_SLOTS, LearnedForecaster
from fdmc_agents.solvers.slot.sca import sca
from fdmc_agents.training.credit_pg.forecast_fit import fit_forecast
from fdmc_gym.encoding import ObservationCoder
from fdmc_gym.scenario import make_scenario

ENV_ID = "FDMC-Mobile-v0"
SCENARIO = make_scenario(ENV_ID, {})
CODER = ObservationCoder(SCENARIO)


class PhaseRetrieval(RowRule):
    """`sca-expected`'s forecast of the log gains. It retrieves the phases of users' own links only,
    so here every link poses as a user's in a larger cell."""

    def __init__(self) -> None:
        self._cell = replace(SCENARIO, n_downlink=SCENARIO.sizes.n_links - 2, n_uplink=1)
        self._coder, self._laws = ObservationCoder(self._cell), LawForecaster(self._cell)

    def first_state(self) -> Any:
        return self._laws.first_state()

    def act(self, observation: np.ndarray, state: Any) -> tuple[np.ndarray, Any]:
        sizes, estimates = self._cell.sizes, observation.copy()
        scaled = CODER.split(estimates)[0]
        place = np.minimum(np.arange(sizes.n_links), sizes.n_users)  # the rest: self-interference
        posed = np.zeros(self._coder.size)
        reports = CODER.decode_gains(scaled)[..., place]
        self._coder.split(posed)[0][:] = self._coder.encode_gains(reports)
        law, state = self._laws.act(posed, state)
        gains = np.exp(law.log_gain)[..., [*range(sizes.n_users), -1]]
        scaled[:] = CODER.encode_gains(gains)
        return estimates, state


class LinearFilter(nn.Module):
    """On all that the learned forecast reads, as amplitudes and as powers, over 11 subcarriers.

    The self-interference has taps of its own, and all taps change as the window fills.
    """

    def __init__(self) -> None:
        super().__init__()
        self.out = nn.Conv1d(3 * (2 * WINDOW_SLOTS + 3), 1, 11, padding="same")

    def forward(self, inputs: Tensor) -> Tensor:
        taps = torch.cat([inputs, inputs[:, :WINDOW_SLOTS].square() / 2], dim=1)
        return self.out(torch.cat([taps, taps * inputs[:, -1:], taps * inputs[:, -3:-2]], 1))[:, 0]


def sca_on(forecaster: Any, env: Any) -> RulePolicy:
    return RulePolicy(SCENARIO, Forecasting(forecaster, Solving(SCENARIO, sca)))


def main(episodes: int, updates: int, **keywords: Any) -> None:
    torch.manual_seed(0)
    linear: Any = LinearFilter()
    fit_forecast(linear, SCENARIO, updates=updates, seed=0)
    shipped = read_checkpoint("", shipped_weights("credit-pg", SCENARIO).read_bytes())
    forecasters = {
        "phase retrieval": PhaseRetrieval(),
        "fitted linear filter": LearnedForecaster(linear, CODER),
        "credit-pg's forecast": LearnedForecaster(ModelRule(shipped, SCENARIO, 0).forecast, CODER),
    }
    rows: dict[str, Any] = {name: partial(sca_on, own) for name, own in forecasters.items()}
    rows |= {"credit-pg": "credit-pg", "sca-mean": "sca-mean"}
    protocol: dict[str, Any] = {"episodes": episodes, "bound": False, "split": "validation"}
    print(board := leaderboard(ENV_ID, rows, keywords=keywords, **protocol))
    if board.failures:
        raise SystemExit(1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("episodes", nargs="?", type=int, default=32)
    parser.add_argument("--tiny", action="store_true", help="only check that the script runs")
    arguments = parser.parse_args()
    if arguments.tiny:
        main(episodes=1, updates=2, episode_slots=2)
    else:
        main(arguments.episodes, updates=2000)
