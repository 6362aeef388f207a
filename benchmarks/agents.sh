#!/usr/bin/env bash
# Trains credit-pg for each task as its shipped file was trained, and the stock MLPs of
# docs/agents.md. It resumes if it is stopped. Each ppo file's header holds its own command.
set -euo pipefail

task() { # agent, id, then flags
  local out=runs/$1-$2
  fdmc train "$1" --env "$2" --seed 0 "${@:3}" --out "$out"
  fdmc leaderboard --jobs 2 --out results/agents --env "$2" --no-bound --policies "$1=$out"
}

task credit-pg FDMC-v0
task credit-pg FDMC-Fair-v0 --start credit-pg --steps 80000 --tune round_steps=80000 \
  learning_rate=0.006 entropy_bonus=0.002 condition_rank=4 \
  other_cells=0.15 other_channels=0.7 other_conditions=0.8
task credit-pg FDMC-Energy-v0 --start credit-pg --steps 28800 --tune round_steps=28800 \
  learning_rate=0.005 other_cells=0.15 other_channels=0.3 other_conditions=0.6
task credit-pg FDMC-Traffic-v0 --start credit-pg --steps 256000 --tune round_steps=64000 \
  learning_rate=0.004 other_cells=0.2 other_channels=0.5 other_conditions=0.3
task credit-pg FDMC-LongTerm-v0 --start credit-pg --steps 64000 --tune round_steps=32000 \
  learning_rate=0.006 entropy_bonus=0.003 other_cells=0 other_channels=0.15 other_conditions=0.25
task credit-pg FDMC-Outage-v0 --start credit-pg-mobile --steps 64000 --tune round_steps=64000 \
  learning_rate=0.005 entropy_bonus=0.003 forecast_updates=1 \
  other_cells=0.05 other_channels=0.1 other_conditions=0.2

# These began from earlier files of the same names, which they replaced.
# So here they train the shipped files further. forecast_updates=1 keeps a start's forecast.
task credit-pg FDMC-QoS-v0 --start credit-pg-minimum-rate --steps 14400 --tune round_steps=14400 \
  learning_rate=0.002 other_cells=0.15 other_channels=0.55 other_conditions=0.15
task credit-pg FDMC-Mobile-v0 --start credit-pg-mobile --steps 10000 --tune round_steps=10000 \
  learning_rate=0.001 entropy_bonus=0.001 draws=8 forecast_updates=1 \
  other_cells=0.2 other_channels=0.3 other_conditions=0.7
task credit-pg FDMC-Modem-v0 --start credit-pg-modem --steps 96000 --tune round_steps=48000 \
  learning_rate=0.002 entropy_bonus=0.001 draws=8 forecast_updates=1 \
  other_cells=0.05 other_channels=0.1 other_conditions=0.85
task credit-pg FDMC-Network-v0 --start credit-pg-network --steps 24000 --tune round_steps=24000 \
  learning_rate=0.001 entropy_bonus=0.001 other_cells=0.1 other_channels=0.3 other_conditions=0.25

task ppo-mlp FDMC-v0 --steps 256000 --tune round_steps=25600 learning_rate=0.0001 width=64 ent_coef=0
task sac-mlp FDMC-v0 --steps 76800 --tune round_steps=6400 learning_rate=0.0003 width=64 ent_coef=0.003
task ppo-mlp FDMC-Small-v0
task sac-mlp FDMC-Small-v0
