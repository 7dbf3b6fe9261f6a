"""Work through a batch of files on several cores."""

import os
import signal
from collections.abc import Callable, Generator, Sequence
from typing import TypeVar

from underbeat_protocol.errors import UnderbeatError

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_INTERRUPTED = 130


def usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_processes(
    work: Callable[[_Job], _Result], jobs: Sequence[_Job], processes: int
) -> Generator[_Result, None, None]:
    """The result of each job, in order. `work` must be picklable, and return its errors rather than raise them."""
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
    from multiprocessing import get_context

    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers already fill the cores
    # They are not forked, since the progress bar has a thread. An idle one dies quietly on Ctrl-C.
    pool = ProcessPoolExecutor(processes, get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_DFL))
    try:
        yield from pool.map(_run, [work] * len(jobs), jobs)
    except BrokenProcessPool:
        raise UnderbeatError("a worker process died, perhaps for lack of memory; try again with --jobs 1") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _run(work: Callable[[_Job], _Result], job: _Job) -> _Result:
    """On Ctrl-C, let the job remove its unfinished files, and start no other."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return work(job)
    except KeyboardInterrupt:
        os._exit(_INTERRUPTED)
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
