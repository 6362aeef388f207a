"""Ctrl-C and errors, at the worst moments for a pool of processes."""

import multiprocessing
import os
import signal
import threading
from types import SimpleNamespace

import pytest
from joblib.externals import loky

from fdmc_agents.runtime import workers
from fdmc_agents.runtime.workers import open_workers
from helpers import wait_for


@pytest.mark.parametrize("cause", [KeyboardInterrupt, ValueError])
def test_a_job_that_no_worker_has_yet_is_dropped_quietly(cause, tmp_path, monkeypatch):
    sign = tmp_path / "arriving"

    class SlowResult:
        """Unpickling it holds up the thread that hands jobs to the workers."""

        def __reduce__(self):
            return exec, (f"import time; open({str(sign)!r}, 'w').close(); time.sleep(0.5)", {})

    def jobs():
        yield None, "first"
        wait_for(sign.exists)
        yield None, "never handed over"
        raise cause

    tracebacks, others = [], set(multiprocessing.active_children())
    monkeypatch.setattr(threading, "excepthook", tracebacks.append)
    with pytest.raises(cause), open_workers(2) as run:
        list(run(lambda shared, own: SlowResult(), jobs()))
    assert not tracebacks
    assert set(multiprocessing.active_children()) <= others


@pytest.fixture
def heard():
    heard = []
    before = signal.signal(signal.SIGINT, lambda *_: heard.append(True))
    yield heard
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_is_heard_while_an_idle_pool_is_given_a_job(heard, monkeypatch):
    submit = loky.ProcessPoolExecutor.submit

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return submit(*arguments)

    with open_workers(2) as run:
        list(run(max, [(1, 2)]))
        monkeypatch.setattr(loky.ProcessPoolExecutor, "submit", interrupted)
        list(run(max, [(1, 2)]))
    assert heard


def test_workers_that_replace_idle_ones_leave_ctrl_c_to_their_owner(heard, monkeypatch):
    def describe(shared, own):
        return os.getpid(), signal.getsignal(signal.SIGINT)

    monkeypatch.setattr(workers, "IDLE_TIMEOUT_S", 0.5)
    others = set(multiprocessing.active_children())
    with open_workers(2) as run:
        [(*_, (first, _))] = run(describe, [(None, None)])
        wait_for(lambda: set(multiprocessing.active_children()) <= others)
        [(*_, (second, handler))] = run(describe, [(None, None)])
    assert second != first and handler == signal.SIG_IGN


def test_a_pool_stops_without_lokys_private_queue():
    calls = []
    workers._stop(SimpleNamespace(shutdown=lambda kill_workers: calls.append(kill_workers)))
    assert calls == [True]
