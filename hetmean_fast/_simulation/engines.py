"""Where chunks run: on local threads, or on a Dask cluster."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError
from contextlib import ExitStack
from typing import Any

from hetmean_kernels import threads

from .._runtime import pool
from .study import Arm, Chunk, Study
from .trial import Outcome, run_chunk

Engine = Callable[[Study, Iterable[Chunk]], Generator[tuple[Chunk, Outcome], None, None]]

# Chunks in the scheduler's hands at once: enough for a large cluster, and workers may still join.
_DASK_WINDOW = 2048
# Seconds to wait for a scheduler to answer.
_CONNECT_TIMEOUT = 10


def local(workers: int | None) -> Engine:
    def run(study: Study, chunks: Iterable[Chunk]) -> Generator[tuple[Chunk, Outcome], None, None]:
        count = workers or threads.available()
        for (chunk, *_), outcome in pool.as_finished(_run, _tasks(study, chunks), count):
            yield chunk, outcome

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

    def run(study: Study, chunks: Iterable[Chunk]) -> Generator[tuple[Chunk, Outcome], None, None]:
        executor, tasks = client.get_executor(pure=False), _tasks(study, chunks)
        try:
            for (chunk, *_), outcome in pool.through(executor, _run, tasks, _DASK_WINDOW):
                yield chunk, outcome
        except (CancelledError, distributed.KilledWorker) as error:
            raise ConnectionError(
                "the cluster was lost, or a task kept killing its workers; run again to resume"
            ) from error

    return run


def _tasks(study: Study, chunks: Iterable[Chunk]) -> Iterable[tuple[Chunk, Arm, int]]:
    return ((chunk, study.arms[chunk.arm], study.seed) for chunk in chunks)


def _run(task: tuple[Chunk, Arm, int]) -> Outcome:
    (_, first, end), arm, seed = task
    return run_chunk(arm, seed, first, end)
