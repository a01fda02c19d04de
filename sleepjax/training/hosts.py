"""Several hosts as one machine. Nothing here reaches the network until :func:`connect`."""

import contextlib
import functools
import ipaddress
import itertools
import json
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn, ParamSpec, TypeVar

import jax
import numpy as np
from flax import serialization
from jax._src.distributed import global_state  # JAX has no public name for its key-value store.
from jax.experimental import multihost_utils

from sleepjax.core.errors import SleepjaxError, exit_status, require

_P = ParamSpec("_P")
_T = TypeVar("_T")
_POLL_S, _GRACE_S = 0.1, 3.0
_blocks = itertools.count()


def connect(
    coordinator: str,
    processes: int | None = None,
    process_id: int | None = None,
    *,
    local_devices: Sequence[int] | None = None,
) -> None:
    """Join the other processes of a run. Call it before anything else uses JAX.

    From then on, an error in training on one host ends every process, with that error's message.

    Parameters
    ----------
    coordinator : str
        ``host:port`` of process 0. It listens on ``$JAX_COORDINATOR_BIND_ADDRESS`` if that is set,
        on ``host`` alone if that is an IP address or ``localhost``, and otherwise on every
        interface. ``"auto"`` lets JAX ask Slurm, MPI or the cloud's metadata service.
    processes, process_id : int
        How many processes there are, and which of them this is, from 0.
    local_devices : sequence of int
        The numbers of this host's GPUs that this process takes. By default it takes all, but
        with ``"auto"``, Slurm or MPI processes that share a node take one each.
    """
    require(
        local_devices is None or (len(local_devices) and min(local_devices) >= 0),
        f"local_devices must number one or more GPUs from 0, got {local_devices}.",
    )
    ids = None if local_devices is None else sorted(set(local_devices))
    if coordinator == "auto":
        jax.distributed.initialize(None, processes, process_id, ids or _gpus_of_a_lone_task())
        return
    host, _, port = coordinator.rpartition(":")
    require(host and port.isdigit(), f"coordinator must be host:port or auto, got {coordinator!r}.")
    require(
        processes is not None and process_id is not None and 0 <= process_id < processes,
        "A coordinator needs --processes N, and --process-id from 0 to N - 1.",
    )
    own = coordinator if _is_address(host) else None
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        ids,
        coordinator_bind_address=os.environ.get("JAX_COORDINATOR_BIND_ADDRESS") or own,
        cluster_detection_method="deactivate",
    )


def _is_address(host: str) -> bool:
    """False for a node's name, which on that node often means loopback."""
    with contextlib.suppress(ValueError):
        return host == "localhost" or bool(ipaddress.ip_address(host.strip("[]")))
    return False


def _gpus_of_a_lone_task() -> list[int] | None:
    """All its GPUs, for a Slurm task that has a node to itself. JAX would give it one."""
    variable = os.environ.get
    alone = variable("SLURM_NTASKS", "") == variable("SLURM_STEP_NUM_NODES")
    gpus = variable("CUDA_VISIBLE_DEVICES")
    if not (alone and gpus) or variable("JAX_LOCAL_DEVICE_IDS"):
        return None
    return list(range(gpus.count(",") + 1))


def is_leader() -> bool:
    """Whether this is the first host, which alone has the run's folder and shows progress."""
    return jax.process_index() == 0


def gather(value: Any) -> np.ndarray:
    """``value`` from each host, stacked. All wait here for each other."""
    if jax.process_count() == 1:
        return np.asarray(value)[None]
    with jax.transfer_guard("allow"):
        return np.asarray(multihost_utils.process_allgather(np.asarray(value)))


def on_leader(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Make ``function`` run on the first host alone. All must call it, and all get its result.

    That result may be made of dicts, lists, numbers, strings, bytes and NumPy arrays.
    """

    @functools.wraps(function)
    def shared(*arguments: _P.args, **options: _P.kwargs) -> Any:
        result = function(*arguments, **options) if is_leader() else None
        if jax.process_count() == 1:
            return result
        message = serialization.msgpack_serialize([result])
        size = int(gather(len(message))[0])
        # Each length is compiled anew, so there are few.
        words = np.zeros(max(1 << (size // 4).bit_length(), 1024), np.uint32)
        words.view(np.uint8)[: len(message)] = np.frombuffer(message, np.uint8)
        with jax.transfer_guard("allow"):
            words = np.asarray(multihost_utils.broadcast_one_to_all(words))
        return result if is_leader() else serialization.msgpack_restore(words.tobytes()[:size])[0]

    return shared


@contextlib.contextmanager
def failing_together() -> Iterator[None]:
    """Within this block, an error on any host ends all of them.

    An error that every host meets is raised as usual. Otherwise some host is waiting for the
    failed one inside a collective, from which nothing returns, so a thread ends each process.
    """
    if global_state.num_processes == 1 or any(t.name == __name__ for t in threading.enumerate()):
        yield
        return
    folder, done = f"sleepjax/{next(_blocks)}/", threading.Event()
    watcher = threading.Thread(target=_watch, args=(folder, done), name=__name__, daemon=True)
    watcher.start()
    try:
        yield
        gather(0)
        done.set()
    except BaseException as error:
        plain = isinstance(error, SleepjaxError | OSError)
        text = str(error) if plain else traceback.format_exc()
        report = [time.time(), global_state.process_id, text, exit_status(error)]
        try:
            _coordinator().key_value_set(f"{folder}{global_state.process_id}", json.dumps(report))
        except jax.errors.JaxRuntimeError:  # The coordinator has gone, and JAX ends the others.
            done.set()
        raise
    finally:
        watcher.join()


def _watch(folder: str, done: threading.Event) -> None:
    reports: list[Any] = []
    deadline = None
    while len(reports) < global_state.num_processes and not done.wait(_POLL_S):
        reports = [json.loads(text) for _, text in _coordinator().key_value_dir_get(folder)]
        if reports:
            deadline = deadline or time.monotonic() + _GRACE_S
            if time.monotonic() > deadline:
                _exit(folder, *min(reports)[1:])


def _exit(folder: str, host: int, message: str, status: int) -> NoReturn:
    print(f"sleepjax: host {host}: {message}", file=sys.stderr, flush=True)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # Whatever fails next only follows from it.
    with contextlib.suppress(jax.errors.JaxRuntimeError):
        _coordinator().wait_at_barrier(f"{folder}told", int(2000 * _GRACE_S))
    if global_state.process_id == 0:  # JAX aborts a process that outlives the coordinator.
        time.sleep(0.5)
    os._exit(status)


def _coordinator() -> Any:
    return global_state.client
