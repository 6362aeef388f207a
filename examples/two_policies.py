"""Draw what two policies do with the same slot, side by side, and print where they differ most."""

import argparse
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

from fdmc_agents import make_policy

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("policies", nargs="*", default=["sca", "greedy"], help="names or files")
parser.add_argument("--env", default="FDMC-v0", metavar="ID")
parser.add_argument("--episode", type=int, default=0, help="of the validation split")
parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR")
arguments = parser.parse_args()

figure = Figure(figsize=(11.2 * len(arguments.policies), 6.8), dpi=100, layout="constrained")
panels, rates = figure.subplots(1, len(arguments.policies), squeeze=False)[0], []
for name, axes in zip(arguments.policies, panels, strict=True):
    env = gym.make(f"fdmc_gym:{arguments.env}", render_mode="rgb_array")
    observation, _ = env.reset(options={"split": "validation", "episode": arguments.episode})
    _, reward, _, _, info = env.step(make_policy(name, env).predict(observation)[0])
    axes.imshow(env.render())
    axes.set_title(f"{name}: reward {reward:.3f}", size=18)
    axes.set_axis_off()
    rates.append((name, info))

lead = np.ravel(rates[0][1]["subcarrier_rate"] - rates[-1][1]["subcarrier_rate"])
place = np.abs(lead).argmax()
print(f"They differ most on subcarrier {place}:")
for name, info in rates:
    down, up = (np.ravel(info[f"{way}_sinr"])[place] for way in ("downlink", "uplink"))
    print(f"  {name}: SINR {down:.3g} on the downlink, {up:.3g} on the uplink")
arguments.out.mkdir(parents=True, exist_ok=True)
figure.savefig(arguments.out / "two-policies.png")
print(f"The picture is {arguments.out / 'two-policies.png'}.")
