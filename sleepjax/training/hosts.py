"""Several hosts as one machine. Nothing here reaches the network until :func:`connect`."""

from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from sleepjax.core.errors import require


def connect(coordinator: str, processes: int | None = None, process_id: int | None = None) -> None:
    """Join the other processes of a run. Call it before anything else uses JAX.

    Parameters
    ----------
    coordinator : str
        ``host:port`` of process 0, which listens on that address alone. ``"auto"`` lets JAX
        ask Slurm, MPI or the cloud's metadata service for all three values.
    processes, process_id : int
        How many processes there are, and which of them this is, from 0.
    """
    if coordinator == "auto":
        jax.distributed.initialize(None, processes, process_id)
        return
    host, _, port = coordinator.rpartition(":")
    require(host and port.isdigit(), f"coordinator must be host:port or auto, got {coordinator!r}.")
    require(
        processes is not None and process_id is not None and 0 <= process_id < processes,
        "A coordinator needs --processes N, and --process-id from 0 to N - 1.",
    )
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        coordinator_bind_address=coordinator,
        cluster_detection_method="deactivate",
    )


def is_leader() -> bool:
    """Whether this is the process that writes files and shows progress."""
    return jax.process_index() == 0


def gather(value: Any) -> np.ndarray:
    """``value`` from each process, stacked. All wait here for each other."""
    if jax.process_count() == 1:
        return np.asarray(value)[None]
    with jax.transfer_guard("allow"):
        return np.asarray(multihost_utils.process_allgather(np.asarray(value)))
