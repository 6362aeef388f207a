#!/usr/bin/env bash
# Trains and scores every agent of docs/training.md. It resumes if it is stopped.
set -euo pipefail

row() { # agent, id, then flags: trains three seeds, and prints them as one row's entry
  local agent=$1 id=$2
  shift 2
  for seed in 0 1 2; do
    fdmc train "$agent" --env "$id" --seed $seed "$@" --out "runs/$agent-$id-$seed" >&2
  done
  echo "$agent=runs/$agent-$id-0,runs/$agent-$id-1,runs/$agent-$id-2"
}

credit_pg=$(row credit-pg FDMC-v0)
ppo=$(row ppo FDMC-v0)
ppo_mlp=$(row ppo-mlp FDMC-v0 --steps 256000 \
  --tune round_steps=25600 learning_rate=0.0001 width=64 ent_coef=0)
sac_mlp=$(row sac-mlp FDMC-v0 --steps 76800 \
  --tune round_steps=6400 learning_rate=0.0003 width=64 ent_coef=0.003)
fdmc leaderboard --policies "$credit_pg" "$ppo" "$ppo_mlp" "$sac_mlp" greedy random \
  --jobs 2 --out results/agents

ppo_mlp=$(row ppo-mlp FDMC-Small-v0)
sac_mlp=$(row sac-mlp FDMC-Small-v0)
fdmc leaderboard --env FDMC-Small-v0 --policies "$ppo_mlp" "$sac_mlp" greedy random \
  --jobs 2 --out results/agents-small

carried_over() {
  fdmc leaderboard --policies "$credit_pg" --set episode_slots=2 "$@" --jobs 2 --out results/other-cells
}
for n in 32 128; do for k in 5 20; do for j in 5 20; do
  carried_over n_subcarriers=$n n_downlink=$k n_uplink=$j
done; done; done
carried_over downlink_weight=random uplink_weight=random
