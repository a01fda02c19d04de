#!/usr/bin/env bash
# One model over a Cloud TPU slice:
#   experiments/launch/tpu-pod.sh NAME ZONE STORE --out RUN --preset paper
# Every worker needs sleepjax with its tpu extra, and its own copy of STORE. RUN is written on the
# worker that JAX numbers 0, and dies with it unless it is in a mounted bucket.
set -euo pipefail

name=$1 zone=$2
shift 2
gcloud compute tpus tpu-vm ssh "$name" --zone "$zone" --worker all \
    --command "sleepjax train $(printf '%q ' "$@") --coordinator auto"
