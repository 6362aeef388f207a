#!/usr/bin/env bash
# Trains and scores every agent of docs/agents.md. It resumes if it is stopped.
set -euo pipefail

row() { # label, agent, id, then flags: trains three seeds, and prints them as one row's entry
  local label=$1 agent=$2 id=$3
  local runs=runs/$label-$id
  shift 3
  for seed in 0 1 2; do
    fdmc train "$agent" --env "$id" --seed $seed "$@" --out "$runs-$seed" >&2
  done
  echo "$label=$runs-0,$runs-1,$runs-2"
}

rank() { # id, then policies and flags
  fdmc leaderboard --jobs 2 --out results/agents --env "$1" --policies "${@:2}"
}

task() { # id, then flags. The shipped file is seed 0's best round.
  local entry
  entry=$(row credit-pg credit-pg "$@")
  rank "$1" "$entry" --no-bound
}

task FDMC-Fair-v0 --start credit-pg --steps 32000 --tune learning_rate=0.003 entropy_bonus=0.003
task FDMC-Energy-v0 --start credit-pg --steps 19200 --tune learning_rate=0.004 other_channels=0.25
task FDMC-QoS-v0 --start credit-pg --steps 38400 --tune other_channels=0 round_steps=4800
task FDMC-Mobile-v0 --start credit-pg --steps 8000 \
  --tune learning_rate=0.001 entropy_bonus=0.001 draws=8 round_steps=4000
id=FDMC-Modem-v0
credit_pg=$(row credit-pg credit-pg $id --start credit-pg-fair --steps 32000 \
  --tune learning_rate=0.004 entropy_bonus=0.005 draws=8 round_steps=4000)
rank $id "$credit_pg" sca-olla --baseline sca-olla --no-bound
python benchmarks/forecast_rules.py 16

id=FDMC-Network-v0
credit_pg=$(row credit-pg credit-pg $id --start credit-pg --steps 120000 --tune round_steps=8000)
ppo=$(row ppo ppo $id --start ppo-base --steps 1792000 --tune round_steps=224000)
rank $id "$credit_pg" "$ppo" sca-priced sca-backoff
rank $id credit-pg ppo sca-priced sca-backoff --set n_cells=19 --episodes 20 --no-bound

id=FDMC-Traffic-v0
flags=(--start credit-pg --steps 204800 --tune learning_rate=0.004 round_steps=25600)
credit_pg=$(row credit-pg credit-pg $id "${flags[@]}")
myopic_credit_pg=$(row credit-pg-myopic credit-pg $id "${flags[@]}" discount=0)
flags=(--start ppo-base --steps 153600 --tune round_steps=76800 learning_rate=0.002)
ppo=$(row ppo ppo $id "${flags[@]}")
myopic_ppo=$(row ppo-myopic ppo $id "${flags[@]}" discount=0)
rank $id "$credit_pg" "$myopic_credit_pg" "$ppo" "$myopic_ppo" sca-lookahead sca-myopic

id=FDMC-v0
ppo_mlp=$(row ppo-mlp ppo-mlp $id --steps 256000 \
  --tune round_steps=25600 learning_rate=0.0001 width=64 ent_coef=0)
sac_mlp=$(row sac-mlp sac-mlp $id --steps 76800 \
  --tune round_steps=6400 learning_rate=0.0003 width=64 ent_coef=0.003)
rank $id credit-pg ppo "$ppo_mlp" "$sac_mlp" greedy random
for n in 32 128; do for k in 5 20; do for j in 5 20; do
  rank $id credit-pg --set episode_slots=2 n_subcarriers=$n n_downlink=$k n_uplink=$j
done; done; done
rank $id credit-pg --set episode_slots=2 downlink_weight=random uplink_weight=random

id=FDMC-Small-v0
ppo_mlp=$(row ppo-mlp ppo-mlp $id)
sac_mlp=$(row sac-mlp sac-mlp $id)
rank $id "$ppo_mlp" "$sac_mlp" greedy random
