"""A pool of processes that is left while it still has jobs."""

import multiprocessing
import threading

import pytest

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
