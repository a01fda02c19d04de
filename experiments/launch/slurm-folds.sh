#!/usr/bin/env bash
# One fold for each task of a job array, all in one run folder:
#   sbatch --array=0-19 experiments/launch/slurm-folds.sh STORE --out RUN --folds 20 --preset paper
# A task that is stopped saves first, and resumes when it is submitted again.
#SBATCH --job-name=sleepjax-folds
#SBATCH --gpus-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --signal=TERM@120
#SBATCH --requeue
set -euo pipefail

srun --cpus-per-task="$SLURM_CPUS_PER_TASK" sleepjax train "$@" --fold "$SLURM_ARRAY_TASK_ID"
