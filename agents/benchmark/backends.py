"""Where jobs run: in this process, in joblib's workers, or on a Dask cluster."""

import signal
import socket
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple

from joblib import Parallel, delayed

from fdmc_gym.scenario import Scenario

from .jobs import Outcome, Player, run_job
from .store import code_digest

CONNECT_TIMEOUT_S, WORKER_TIMEOUT_S = 10, 120

_one_job_at_a_time = threading.Lock()  # a job sets its process's seeds and thread counts


class Job(NamedTuple):
    key: str
    scenario: Scenario
    player: Player
    episode: int


Finished = tuple[str, int, Outcome]  # with the job's key and episode


def run_locally(jobs: Iterator[Job], n_processes: int) -> Generator[Finished, None, None]:
    """Jobs are drawn only as workers come free, so memory does not grow with their number."""
    if n_processes == 1:
        yield from (_finish(*job) for job in jobs)
        return
    parallel = Parallel(
        n_processes, return_as="generator_unordered", batch_size=1, pre_dispatch="3*n_jobs"
    )
    try:
        with _ignoring_ctrl_c():
            results = parallel(delayed(_finish)(*job) for job in jobs)
        yield from results
    except BrokenExecutor:
        raise OSError(
            "A worker process died, perhaps for lack of memory. Finished episodes are saved: "
            "run the same command again, or with --jobs 1."
        ) from None


def run_on_cluster(jobs: Iterator[Job], address: str) -> Generator[Finished, None, None]:
    """Everything travels over the network. The scheduler reruns what a lost worker held."""
    from distributed import Client, KilledWorker, as_completed
    from distributed.comm import get_address_host_port

    try:
        # Dask takes long to give up on a wrong address, and logs tracebacks meanwhile.
        socket.create_connection(get_address_host_port(address), CONNECT_TIMEOUT_S).close()
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, OverflowError):
        raise OSError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_TIMEOUT_S)
        except TimeoutError:
            raise OSError(
                f"The scheduler at {address} has no workers. Start `dask worker {address}`."
            ) from None
        shared: dict[str, Any] = {}  # a trace or a checkpoint is sent once, not with each episode
        running: dict[Any, Job] = {}
        finishing = as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for job in islice(jobs, count):
                if job.key not in shared:
                    shared[job.key] = client.submit(
                        _Parcel(job.scenario, job.player).open, pure=False
                    )
                future = client.submit(
                    _run_remotely, shared[job.key], job.episode, code_digest(), pure=False
                )
                running[future] = job
                finishing.add(future)

        submit(max(64, 4 * sum(client.nthreads().values())))
        for future in finishing:
            job = running.pop(future)
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = Outcome(None, f"its workers kept dying (episode {job.episode})", {})
            except CancelledError:
                raise OSError(
                    f"The scheduler at {address} was lost. Finished episodes are saved."
                ) from None
            yield job.key, job.episode, outcome
            submit(1)


class _Parcel:
    """Opaque to Dask, which would otherwise take dataclasses apart and rebuild them."""

    def __init__(self, scenario: Scenario, player: Player) -> None:
        self.scenario, self.player = scenario, player

    def open(self) -> "_Parcel":
        return self


def _finish(key: str, scenario: Scenario, player: Player, episode: int) -> Finished:
    return key, episode, run_job(scenario, player, episode)


def _run_remotely(parcel: _Parcel, episode: int, client_code: str) -> Outcome:
    if client_code != code_digest():
        raise ValueError(
            "A worker has another release of fdmc-gym. Install the same one everywhere."
        )
    with _one_job_at_a_time:
        return run_job(parcel.scenario, parcel.player, episode)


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
