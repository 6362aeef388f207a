"""How `credit-pg` learns its forecast, before its policy: by regression on the true log gains."""

from dataclasses import replace
from itertools import chain, count

import numpy as np
import torch

from fdmc_gym.objectives import FullBuffer
from fdmc_gym.scenario import Scenario
from fdmc_gym.simulator.cell import Simulator

from ...rl.models.forecast_model import MEAN_SLOTS, ForecastModel, remember
from ..optimizers import Soap
from ..rounds import training_episodes

LEARNING_RATE = 0.01
GAINS_PER_UPDATE = 4096
UPDATES_PER_POOL = 256  # whose examples are drawn together, and shuffled
GAINS_PER_POOL_SLOT = 2**16
SELF_INTERFERENCE_SHARE = 0.05  # of the examples at least, since every uplink hears that one link
DEEPEST_FADE = 0.01  # of the mean gain: how much deeper one is matters to nobody


def fit_forecast(model: ForecastModel, scenario: Scenario, updates: int, seed: int) -> None:
    rng, device = np.random.default_rng(seed), model.out.weight.device
    slots = scenario.episode_slots if scenario.trace else MEAN_SLOTS
    scenario = replace(scenario, objective=FullBuffer(), link="shannon", episode_slots=slots)
    optimizer = Soap(model.parameters())
    batches = chain.from_iterable(_pool(scenario, rng) for _ in count())
    for update, batch in zip(range(updates), batches, strict=False):
        inputs, target = (torch.as_tensor(x, dtype=torch.float32, device=device) for x in batch)
        progress = update / updates
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * min(0.05 + 30 * progress, 1 - progress)
        (model(inputs) - target).square().mean().backward()
        optimizer.step()
        optimizer.zero_grad()


def _pool(scenario: Scenario, rng: np.random.Generator) -> list[tuple[np.ndarray, np.ndarray]]:
    """Batches of single links from fresh episodes: the model's inputs, and what it should say."""
    sizes = scenario.sizes
    episodes = int(np.clip(GAINS_PER_POOL_SLOT // sizes.n_gains, 1, 256))
    batch = max(4, GAINS_PER_UPDATE // sizes.n_subcarriers)
    per_slot = -(-batch * UPDATES_PER_POOL // scenario.episode_slots)
    simulator = Simulator(scenario, episodes)
    observations = simulator.reset(training_episodes(scenario, episodes, rng))
    reports, examples = None, []
    while not simulator.truncated:
        reports = remember(simulator.observations, observations, reports)
        row, link = (
            rng.integers(episodes, size=per_slot),
            rng.integers(sizes.n_links, size=per_slot),
        )
        link[rng.random(per_slot) < SELF_INTERFERENCE_SHARE] = -1
        ratio = simulator.true_gains()[row, :, link] / reports.mean[row, link]
        examples.append((reports.inputs()[row, link], np.log(ratio + DEEPEST_FADE)))
        observations = simulator.step(np.zeros((episodes, simulator.actions.size)))[0]
    inputs, target = map(np.concatenate, zip(*examples, strict=True))
    batches = np.array_split(rng.permutation(len(target)), UPDATES_PER_POOL)
    return [(inputs[places], target[places]) for places in batches]
