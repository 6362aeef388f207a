"""Train a small network on the rate itself, with no labels and no RL, and rank it."""

import argparse
from functools import partial

import numpy as np
import torch
from torch import nn

from fdmc_agents import leaderboard, write_dataset
from fdmc_agents.rl import expected_throughput
from fdmc_gym import Allocation


class PairNetwork(nn.Module):
    """Gives each pair on each subcarrier a chance and two powers, from the pair's four gains."""

    def __init__(self, bs_budget_w, uplink_budget_w):
        super().__init__()
        self.bs_w, self.uplink_w = (
            float(bs_budget_w),
            torch.tensor(uplink_budget_w).float()[:, None],
        )
        self.layers = nn.Sequential(
            nn.Linear(4, 24), nn.ReLU(), nn.Linear(24, 24), nn.ReLU(), nn.Linear(24, 3)
        )

    def forward(self, slots, hard=False):
        gains = torch.broadcast_tensors(
            slots["downlink_gain"][..., None, :],
            slots["uplink_gain"][..., None],
            slots["cross_gain"],
            slots["self_interference_gain"][..., None, None],
        )
        score, down, up = self.layers(torch.stack(gains, -1).log1p() / 2 - 4).unbind(-1)
        chance = (10 * score).flatten(-2).softmax(-1)
        if hard:
            chance = nn.functional.one_hot(chance.argmax(-1), chance.shape[-1])
        chance, down, up = chance.view_as(score), down.sigmoid(), (4 * up).sigmoid()
        # Budgets hold on average over the chances, and so exactly once those are hard.
        p = self.bs_w * down / (chance * down).sum((-3, -2, -1), keepdim=True)
        q = self.uplink_w * up / (chance * up).sum((-3, -1), keepdim=True).clamp(min=1)
        return chance, p, q


class Policy:
    def __init__(self, network, env):
        self.network, self.env = network, env.unwrapped

    @torch.no_grad()
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        slot = vars(self.env.decode_observation(observation))
        chance, p, q = self.network({k: torch.tensor(v).float() for k, v in slot.items()}, True)
        i, r, m = chance.nonzero(as_tuple=True)
        return self.env.encode_action(Allocation(m, r, p[i, r, m], q[i, r, m])), None


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=2000, help="default: %(default)s")
parser.add_argument("--episodes", type=int, default=20, help="to rank on; default: %(default)s")
arguments = parser.parse_args()
torch.manual_seed(0)
torch.set_num_threads(1)  # more would only slow a network this small

# One slot from each of many drops. The solver's answers go unused, so the cheapest will do.
path = write_dataset("runs/slots.npz", keywords={"episode_slots": 1}, episodes=500, solver="random")
data = np.load(path)
slots = {name: torch.tensor(data[name]) for name in data if name.endswith(("_gain", "_weight"))}
link = {name: data[name] for name in ("sinr_gap_db", "evm", "si_leakage_db") if name in data}
network = PairNetwork(data["bs_budget_w"], data["uplink_budget_w"])

optimiser = torch.optim.Adam(network.parameters())
schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=arguments.steps)
for step in range(1, arguments.steps + 1):
    rows = torch.randint(len(slots["cross_gain"]), (4,))
    batch = {name: values[rows] for name, values in slots.items()}
    rate = expected_throughput(batch | link, *network(batch)).mean()
    optimiser.zero_grad()
    (-rate).backward()
    optimiser.step()
    schedule.step()
    if step % 200 == 0:
        print(f"step {step}: {rate.item() / data['bound'][rows.numpy()].mean():.1%} of the bound")

policies = {"no-labels": partial(Policy, network), "greedy": "greedy", "sca": "sca"}
print(leaderboard("FDMC-v0", policies, episodes=arguments.episodes))
