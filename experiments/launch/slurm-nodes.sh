#!/usr/bin/env bash
# One model over every GPU of several nodes, with one process a node:
#   sbatch --nodes=4 experiments/launch/slurm-nodes.sh STORE --out RUN --preset paper
# Every node reads STORE. Only the first writes RUN, which a requeued job must find again.
#SBATCH --job-name=sleepjax-nodes
#SBATCH --ntasks-per-node=1
#SBATCH --gpus-per-node=8
#SBATCH --cpus-per-task=16
#SBATCH --signal=TERM@120
#SBATCH --requeue
set -euo pipefail

leader=$(scontrol show hostnames "$SLURM_JOB_NODELIST" | sed -n 1p)
export COORDINATOR="$leader:$((20000 + SLURM_JOB_ID % 10000))"

# Single quotes, so that each task reads its own SLURM_PROCID. srun does not inherit the CPUs.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit bash -c 'exec sleepjax train "$@" \
    --coordinator "$COORDINATOR" --processes "$SLURM_NTASKS" --process-id "$SLURM_PROCID" \
    --local-devices "0-$((SLURM_GPUS_ON_NODE - 1))"' sleepjax "$@"
