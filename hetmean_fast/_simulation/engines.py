"""Where chunks run: on local threads, or on a Dask cluster."""

import pickle
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import ExitStack
from functools import partial
from itertools import islice
from typing import Any

from hetmean_kernels.compiler import threads

from .._runtime import scheduler
from .._runtime.version import __version__
from .study import Task
from .trial import Outcome, run_chunk

Finished = Generator[tuple[Task, Outcome], None, None]
Engine = Callable[[Iterator[Task]], Finished]

# Chunks in the scheduler's hands at once: enough for a large cluster, and workers may still join.
_DASK_WINDOW = 2048
# Seconds to wait for a scheduler to answer.
_CONNECT_TIMEOUT = 10


def local(workers: int | None) -> Engine:
    def run(tasks: Iterator[Task]) -> Finished:
        # A finished chunk is saved at once, however long another takes.
        count, work = workers or threads.available(), partial(run_chunk, turn=threading.Lock())
        yield from scheduler.as_finished(work, tasks, count, prompt=True)

    return run


def dask(client: Any, cleanup: ExitStack) -> Engine:
    """Run on a `distributed.Client`, or connect to an address until `cleanup` closes.

    A task keeps to the one thread that Dask gives it, and returns its errors over the network.
    """
    try:
        import distributed
    except ImportError as error:
        raise ImportError("a Dask cluster needs the extra: install hetmean_fast[dask]") from error
    if isinstance(client, str):
        try:
            connected = distributed.Client(client, timeout=_CONNECT_TIMEOUT, set_as_default=False)
        except OSError as error:
            raise ConnectionError(f"no Dask scheduler answers at {client}") from error
        cleanup.callback(connected.close)
        client = connected
    elif not isinstance(client, distributed.Client):
        raise TypeError(f"client must be a Dask Client or an address, not {type(client).__name__}")

    check, work = _for_workers()
    if faults := {name: fault for name, fault in client.run(check).items() if fault}:
        name, fault = min(faults.items())
        others = f" (and {len(faults) - 1} more)" * (len(faults) > 1)
        raise ImportError(f"the Dask worker {name}{others} {fault}")

    def run(tasks: Iterator[Task]) -> Finished:
        try:
            yield from _submitted(client.get_executor(pure=False), work, tasks)
        except (CancelledError, distributed.KilledWorker) as error:
            raise ConnectionError(
                "the cluster was lost, or a task kept killing its workers; run again to resume"
            ) from error

    return run


def _submitted(
    executor: Executor, work: Callable[[bytes], bytes], tasks: Iterator[Task]
) -> Finished:
    """The outcomes as they finish, with no more than a window of the tasks submitted at a time."""
    from cloudpickle import dumps

    running: dict[Future[bytes], Task] = {}
    try:
        while True:
            for task in islice(tasks, _DASK_WINDOW - len(running)):
                running[executor.submit(work, dumps((run_chunk, task)))] = task
            if not running:
                return
            for future in wait(running, scheduler.POLL, FIRST_COMPLETED).done:
                yield running.pop(future), pickle.loads(future.result())
    finally:
        for future in running:
            future.cancel()


def _for_workers() -> tuple[Callable[[], str], Callable[[bytes], bytes]]:
    """A check of a worker, and the task that it runs.

    Being local, they travel by value, and their arguments travel as bytes. So the scheduler needs
    no hetmean_fast, and a worker that lacks it, even one that joins late, can say so.
    """
    wanted = __version__

    def check() -> str:
        import importlib

        try:
            found = importlib.import_module("hetmean_fast").__version__
            importlib.import_module("hetmean_fast._simulation.trial" if found == wanted else "sys")
        except Exception as error:
            return f"cannot import hetmean_fast ({error}); install {wanted} there"
        return "" if found == wanted else f"has hetmean_fast {found}; install {wanted} there"

    def work(payload: bytes) -> bytes:
        if fault := check():
            from distributed import get_worker

            raise ImportError(f"the Dask worker {get_worker().address} {fault}")
        function, task = pickle.loads(payload)
        return pickle.dumps(function(task))

    return check, work
