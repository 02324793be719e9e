"""Sharing work among Python threads.

The compiled code releases the GIL, so plain threads scale, and unlike Numba's own they are safe
after a fork, under every threading layer, and when the user presses Ctrl-C.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice, pairwise
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from hetmean_kernels.compiler.signals import forgiving

Task = TypeVar("Task")
Result = TypeVar("Result")

# Seconds between checks for Ctrl-C, on systems where a signal does not end a wait.
POLL = 0.2


def as_finished(
    work: Callable[[Task], Result], tasks: Iterable[Task], threads: int, *, prompt: bool = False
) -> Iterator[tuple[Task, Result]]:
    """Yield each task with its result, as they finish on `threads` threads.

    The threads take tasks from one iterator. The first failure stops them all, and is raised here.
    The calling thread is one of them, unless it must be `prompt`: free to take each result at once.
    """
    waiting, lock, stopped = iter(tasks), threading.Lock(), threading.Event()
    finished = SimpleQueue[tuple[Task, Result] | BaseException | None]()

    def work_on_next() -> bool:
        with lock:
            taken = [] if stopped.is_set() else list(islice(waiting, 1))
        for task in taken:
            finished.put((task, work(task)))
        return bool(taken)

    def help_out() -> None:
        try:
            while work_on_next():
                pass
        except BaseException as failure:
            stopped.set()
            finished.put(failure)
        finished.put(None)  # this thread has ended

    helpers = []
    try:
        with forgiving():  # at exit, or at the system's limit, the caller does the work
            for _ in range(threads if prompt and threads > 1 else threads - 1):
                (helper := threading.Thread(target=help_out, name="hetmean")).start()
                helpers.append(helper)
        running = len(helpers)
        if not helpers:
            yield from ((task, work(task)) for task in waiting)
        while running or not finished.empty():
            if finished.empty() and not prompt:
                work_on_next()
            try:
                item = finished.get(timeout=POLL)
            except Empty:
                continue
            if isinstance(item, BaseException):
                raise item
            if item is None:
                running -= 1
            else:
                yield item
    finally:
        stopped.set()
    for helper in helpers:
        helper.join()


def in_chunks(
    work: Callable[[int, int], Result],
    cuts: Sequence[int],
    threads: int,
    progress: bool = False,
    unit: str = "sample",
) -> list[Result]:
    """work(first, end) between each two successive `cuts`, in their order."""
    chunks, results = list(pairwise(cuts)), {}
    with progress_bar(progress, cuts[-1], unit) as advance:
        threads = min(threads, len(chunks))
        for (first, end), result in as_finished(lambda chunk: work(*chunk), chunks, threads):
            results[first] = result
            advance(end - first)
    return [results[first] for first, _ in chunks]


@contextmanager
def progress_bar(show: bool, total: int, unit: str) -> Iterator[Callable[[int], object]]:
    """Give a function that advances a bar on standard error, or that does nothing."""
    if not show:
        yield lambda done: None
        return
    from tqdm import tqdm

    # tqdm would leave a monitor thread running, and its own lock fixes the host's start method.
    unmonitored: Any = type("guest", (tqdm,), {"monitor_interval": 0, "_lock": threading.RLock()})
    with unmonitored(total=total, unit=unit, miniters=1) as bar:
        lock = threading.Lock()

        def advance(done: int) -> None:
            with lock:
                bar.update(done)

        yield advance
