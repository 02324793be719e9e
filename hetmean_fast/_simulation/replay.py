"""Whether a folder's results are those of the user's functions as they are now.

A function can change in ways that its source does not show, so stored repeats are run again:

1. Draw the samples of one stored chunk, and compare their fingerprints.
2. Run the estimators on a few repeats: some evenly spaced, and for each of the user's own, those
   with its lowest and its highest error, and its first failure. If the code is seen to have been
   edited (`digest`), run many more, since an edit may matter only to rare samples.
3. Run a repeat that differs several times more. What differs from itself is random, and gets a
   warning. So does what another release of this library may explain. Anything else is refused.

A built-in scenario with built-in estimators has nothing that a user could change.
"""

import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from types import FrameType
from typing import Any

import numpy as np

from hetmean_kernels.compiler.jit import Floats

from .._runtime.version import __version__
from .engines import Engine
from .folder import FIXED_ESTIMATORS, Folder
from .study import Arm, Chunk, Estimator, Results, Task
from .trial import draw

# For each arm: the evenly spaced repeats, and the first repeats that are run after an edit.
_EVENLY_SPACED, _AFTER_AN_EDIT = 4, 500
# The toss of a coin passes for a constant once in 2 to this power.
_RETRIES = 12
# Another processor may move a fingerprint by this share of itself, or a result by this share of
# the median error.
_FINGERPRINT_TOL, _RESULT_TOL = 1e-12, 1e-6


def check(folder: Folder, stored: list[Results], engine: Engine) -> list[str]:
    """Raise ValueError if the stored results do not recur. Returns warnings of what is in doubt."""
    tasks = [task for arm, results in enumerate(stored) for task in _tasks(folder, arm, results)]
    doubts: dict[str, str] = {}
    for task, now in zip(tasks, _run(tasks, engine), strict=True):
        arm, then = task.arm, stored[task.chunk.arm]
        for column, repeat in _differences(task, now, then):
            if (name := _name(arm, column)) in doubts or _name(arm, None) in doubts:
                continue
            one = task._replace(chunk=task.chunk._replace(first=repeat, end=repeat + 1))
            first, *others = _run([one._replace() for _ in range(_RETRIES + 1)], engine)
            random = {key for other in others for key, _ in _unequal(other, first, then.errors)}
            release = _release(folder, one.chunk)
            if random & {None, column}:
                name = _name(arm, None if None in random else column)
                doubts[name] = "does not give the same results twice"
            elif column is not None and release != __version__ and _follows_release(one, column):
                doubts[name] = f"gives other results than under hetmean_fast {release}"
            else:
                is_own = column is not None and callable(list(arm.estimators.values())[column])
                name = _name(arm, column if is_own else None)
                raise ValueError(
                    f"{folder.path} holds a different study: {name} no longer gives what is stored "
                    f"for {arm.label} at n = {arm.n}, repeat {repeat}. If you have changed it or "
                    "anything that it uses, choose a new folder"
                )
    return [
        f"{name} {doubt}, so the results in {folder.path} could not be checked. They were kept; if "
        "you have changed your functions, choose a new folder"
        for name, doubt in doubts.items()
    ]


def _tasks(folder: Folder, index: int, stored: Results) -> Iterator[Task]:
    """What to run again of one arm."""
    arm, chunks, task = folder.study.arms[index], list(folder.loaded(index)), folder.study.task
    if not (chunks and (arm.own_scenario or arm.own_estimators)):
        return
    if arm.own_scenario:
        yield task(chunks[0])._replace(arm=replace(arm, estimators={}))
    finished = np.concatenate([np.arange(chunk.first, chunk.end) for chunk in chunks])
    places = np.linspace(0, finished.size - 1, _EVENLY_SPACED).astype(int).tolist()
    for errors, how in zip(stored.errors[finished].T, arm.estimators.values(), strict=True):
        if callable(how):
            known = np.nan_to_num(errors)
            places += [known.argmin(), known.argmax(), np.isnan(errors).argmax()]
    yield from (task(Chunk(index, r, r + 1)) for r in sorted(set(finished[places].tolist())))
    if folder.seems_edited(index):
        yield from (task(chunk) for chunk in chunks if chunk.first in finished[:_AFTER_AN_EDIT])


def _run(tasks: list[Task], engine: Engine) -> list[Results]:
    with closing(engine(iter(tasks))) as finished:
        results = {id(task): outcome.results for task, outcome in finished}
    return [results[id(task)] for task in tasks]


def _differences(task: Task, now: Results, stored: Results) -> Iterator[tuple[int | None, int]]:
    """Each column that differs from the stored one, and the first repeat in which it does."""
    then, estimators = stored.rows(task.chunk), list(task.arm.estimators.values())
    # Where the samples have no fingerprints, the built-in estimators stand in for them.
    witnesses = [how for how in estimators if how in FIXED_ESTIMATORS] or estimators
    if not (task.arm.own_scenario and np.isnan(then.fingerprints).any()):
        witnesses = []
    for column, row in _unequal(now, then, stored.errors):
        if column is None or callable(estimators[column]) or estimators[column] in witnesses:
            yield column, task.chunk.first + row


def _unequal(now: Results, then: Results, errors: Floats) -> Iterator[tuple[int | None, int]]:
    """Columns, with None for the samples, and their first unequal rows. `errors` sets the scale."""
    moved = np.abs(now.fingerprints - then.fingerprints) > _FINGERPRINT_TOL * then.fingerprints
    if moved.any():
        yield None, int(moved.argmax())
    for column in range(now.errors.shape[1]):
        new, old = (np.c_[each.errors[:, column], each.ends[:, column]] for each in (now, then))
        if not np.array_equal(new, old, equal_nan=True):
            known = np.abs(errors[~np.isnan(errors[:, column]), column])
            tolerance = _RESULT_TOL * np.median(known) if known.size else 0.0
            if not (same := np.isclose(new, old, _RESULT_TOL, tolerance, True).all(axis=1)).all():
                yield column, int(same.argmin())


def _name(arm: Arm, column: int | None) -> str:
    if column is None:
        return f"the scenario {arm.label}"
    return f"the estimator {list(arm.estimators)[column]}"


def _release(folder: Folder, part: Chunk) -> str:
    releases = folder.loaded(part.arm).items()
    return next(release for chunk, release in releases if chunk.first <= part.first < chunk.end)


def _follows_release(task: Task, column: int) -> bool:
    how = list(task.arm.estimators.values())[column]
    if isinstance(how, str):
        return how not in FIXED_ESTIMATORS
    x, _ = draw(task.arm, task.seed, range(task.chunk.first, task.chunk.end))
    with ThreadPoolExecutor(1) as apart:  # so that no profiler of the user's is displaced
        return apart.submit(_calls_this_library, how, x[0]).result()


def _calls_this_library(estimator: Estimator, x: Floats) -> bool:
    """Whether it is seen to, or runs Numba's code, whose calls cannot be seen."""
    modules = set()

    def record(frame: FrameType, event: str, argument: Any) -> None:
        if event == "call":
            modules.add(frame.f_globals.get("__name__", "numba"))

    sys.setprofile(record)
    with suppress(Exception):
        estimator(x)
    sys.setprofile(None)
    return any(name.startswith(("hetmean_", "numba")) for name in modules)
