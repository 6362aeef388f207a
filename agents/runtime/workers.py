"""Where jobs run: in this process, in a pool of processes, or on a Dask cluster."""

import asyncio
import hashlib
import pickle
import signal
import socket
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, wait
from contextlib import contextmanager, suppress
from functools import cache, lru_cache, partial
from itertools import islice
from pathlib import Path
from queue import Empty
from typing import Any

import cloudpickle

import fdmc_gym
from fdmc_gym import checks

from .libraries import require_extra

MAX_JOBS = 1_024
CONNECT_TIMEOUT_S, WORKER_TIMEOUT_S, IDLE_TIMEOUT_S = 10, 120, 300
WAIT_S = 0.5  # on Windows, Ctrl-C is heard only once a wait has ended

# A job is (shared, own). Many jobs have the same `shared`, which is sent to the workers only once.
Job = tuple[Any, Any]
Function = Callable[[Any, Any], Any]
Run = Callable[[Function, Iterable[Job]], Iterator[tuple[Any, Any, Any]]]

_one_job_at_a_time = threading.Lock()  # a job sets its process's seeds and thread counts


class WorkersDied(OSError):
    """On a cluster, this is the result of a job that took down each worker that tried it."""


def check_workers(jobs: int, scheduler: str | None = None) -> None:
    if jobs != -1:
        checks.integer("jobs", jobs, 1, MAX_JOBS)
    if scheduler is not None:
        require_extra("cluster", "A Dask scheduler")


@contextmanager
def open_workers(jobs: int, scheduler: str | None = None) -> Iterator[Run]:
    """Gives `run(function, jobs)`, which yields (shared, own, result) in the order of finishing.

    Jobs are drawn only as workers come free, so memory does not grow with their number.
    """
    if scheduler is None and jobs == 1:
        yield run_here
    else:
        with _pool(jobs) if scheduler is None else _cluster(scheduler) as run:
            yield run


def run_here(function: Function, jobs: Iterable[Job]) -> Iterator[tuple[Any, Any, Any]]:
    return ((shared, own, function(shared, own)) for shared, own in jobs)


@contextmanager
def _pool(n_processes: int) -> Iterator[Run]:
    """The processes are new each time. Reused ones would keep an old working directory, and old
    versions of the user's modules."""
    from joblib.externals import loky

    n_processes = loky.cpu_count() if n_processes == -1 else n_processes
    ignore_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)  # for replaced workers
    pool = loky.ProcessPoolExecutor(n_processes, timeout=IDLE_TIMEOUT_S, initializer=ignore_ctrl_c)
    scratch = tempfile.TemporaryDirectory(prefix="fdmc-")

    @_once_for_each
    def send(shared: Any) -> Path:
        path = Path(scratch.name, str(id(shared)))
        path.write_bytes(cloudpickle.dumps(shared))
        return path

    def run(function: Function, jobs: Iterable[Job]) -> Iterator[tuple[Any, Any, Any]]:
        waiting, running = iter(jobs), dict[Any, Job]()
        while True:
            for shared, own in islice(waiting, 3 * n_processes - len(running)):
                running[pool.submit(_run_in_pool, function, send(shared), own)] = shared, own
            if not running:
                return
            for future in wait(running, WAIT_S, return_when=FIRST_COMPLETED).done:
                yield *running.pop(future), future.result()

    try:
        with _ignoring_ctrl_c():
            pool.submit(int)  # any job starts all the workers
        yield run
    except BrokenExecutor:
        raise WorkersDied(
            "A worker process died, perhaps for lack of memory. "
            "Run the same command again, or with --jobs 1."
        ) from None
    finally:
        _stop(pool)
        scratch.cleanup()


def _stop(pool: Any) -> None:
    # When it is killed, loky forgets its jobs but not the queue of their ids, and prints a
    # traceback for any id that is left. The queue is private. Without it, the pool still stops.
    with suppress(Empty, AttributeError):
        while True:
            pool._work_ids.get_nowait()
    pool.shutdown(kill_workers=True)


@contextmanager
def _cluster(address: str) -> Iterator[Run]:
    from distributed import Client
    from distributed.comm import get_address_host_port

    try:
        # Dask takes long to give up on a wrong address, and logs tracebacks meanwhile.
        socket.create_connection(get_address_host_port(address), CONNECT_TIMEOUT_S).close()
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, OverflowError, asyncio.TimeoutError):
        raise OSError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_TIMEOUT_S)
        except (TimeoutError, asyncio.TimeoutError):  # two classes before Python 3.11
            raise OSError(
                f"The scheduler at {address} has no workers. Start `dask worker {address}`."
            ) from None
        # As bytes, or Dask would take dataclasses apart and rebuild them.
        send = _once_for_each(lambda own: client.submit(bytes, cloudpickle.dumps(own), pure=False))
        try:
            yield partial(_run_on_cluster, client, send)
        except CancelledError:
            raise OSError(f"The scheduler at {address} was lost. Run again to go on.") from None


def _run_on_cluster(
    client: Any, send: Callable[[Any], Any], function: Function, jobs: Iterable[Job]
) -> Iterator[tuple[Any, Any, Any]]:
    """Everything travels over the network. The scheduler reruns what a lost worker held."""
    from distributed import KilledWorker, as_completed

    waiting, running, finishing = iter(jobs), dict[Any, Job](), as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for shared, own in islice(waiting, count):
            arguments = function, send(shared), own, _release_digest()
            running[future := client.submit(_run_remotely, *arguments, pure=False)] = shared, own
            finishing.add(future)

    submit(max(64, 4 * sum(client.nthreads().values())))
    for future in finishing:
        try:
            result = future.result()
        except KilledWorker:
            result = WorkersDied("its workers kept dying")
        yield *running.pop(future), result
        submit(1)


def _once_for_each(send: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """`send`, but for an object that has been sent before it returns the earlier result."""
    sent: dict[int, tuple[Any, Any]] = {}  # each object is kept, so that its id stays its own

    def send_once(shared: Any) -> Any:
        if id(shared) not in sent:
            sent[id(shared)] = shared, send(shared)
        return sent[id(shared)][1]

    return send_once


@lru_cache(maxsize=2)
def _load_shared(pickled: Path | bytes) -> Any:
    return pickle.loads(pickled.read_bytes() if isinstance(pickled, Path) else pickled)


def _run_in_pool(function: Function, pickled: Path, own: Any) -> Any:
    return function(_load_shared(pickled), own)


def _run_remotely(function: Function, pickled: bytes, own: Any, client_digest: str) -> Any:
    if client_digest != _release_digest():
        raise ValueError(
            "A worker has another release of fdmc-gym. Install the same one everywhere."
        )
    with _one_job_at_a_time:
        return function(_load_shared(pickled), own)


@cache
def _release_digest() -> str:
    """A hash of the source of both packages, which every machine of a cluster must share."""
    packages = Path(fdmc_gym.__file__).parent, Path(__file__).parents[1]
    sources = (path.read_text("utf-8") for root in packages for path in root.rglob("*.py"))
    return hashlib.sha256("".join(sorted(sources)).encode()).hexdigest()


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """Workers that start inside inherit this, and leave Ctrl-C to the process that owns them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
