"""Whether a folder's results are those of the user's functions as they are now.

A function can change in ways that its source does not show, so a few stored repeats are run again:

1. Draw the samples of one stored chunk, and compare their fingerprints.
2. Run the estimators on a few repeats: some evenly spaced, and for each of the user's own, those
   with its lowest and its highest error, and its first failure.
3. If anything differs, run it all once more. What differs from itself is random, and gets a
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
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats

from .._runtime.version import __version__
from .engines import Engine
from .folder import FIXED_ESTIMATORS, Folder
from .study import Arm, Chunk, Estimator, Results, Task
from .trial import draw

_EVENLY_SPACED = 4
# Another processor may move a fingerprint by this share of itself, or a result by this share of
# the median error.
_FINGERPRINT_TOL, _RESULT_TOL = 1e-12, 1e-6


def check(folder: Folder, stored: list[Results], engine: Engine) -> list[str]:
    """Raise ValueError if the stored results do not recur. Returns warnings of what is in doubt."""
    study = folder.study
    repeats = {
        index: _chosen(arm, stored[index], chunks)
        for index, arm in enumerate(study.arms)
        if (chunks := list(folder.loaded(index))) and (arm.own_scenario or arm.own_estimators)
    }
    tasks = [study.task(Chunk(index, r, r + 1)) for index in repeats for r in repeats[index]]
    for index in repeats:
        if study.arms[index].own_scenario:
            only_samples = replace(study.arms[index], estimators={})
            tasks.append(study.task(min(folder.loaded(index)))._replace(arm=only_samples))
    first = _run(tasks, engine)
    differences = [
        (task, column)
        for task, results in zip(tasks, first, strict=True)
        for column in _differences(task, results, stored[task.chunk.arm])
    ]
    if not differences:
        return []

    random: set[str] = set()
    for task, once, twice in zip(tasks, first, _run(tasks, engine), strict=True):
        columns = _unequal(once, twice, _typical(stored[task.chunk.arm]))
        random |= {_name(task.arm, column) for column in columns[: 1 if None in columns else None]}
    doubts: dict[str, str] = {}
    for task, column in sorted(differences, key=lambda pair: pair[1] is not None):
        scenario, name = _name(task.arm, None), _name(task.arm, column)
        release = folder.loaded(task.chunk.arm)[_containing(task.chunk, folder)]
        if scenario in random or name in random:
            name = scenario if scenario in random else name
            doubts[name] = f"{name} does not give the same results twice"
        elif column is not None and release != __version__ and _follows_release(task, column):
            doubts[name] = f"{name} gives other results than under hetmean_fast {release}"
        else:
            raise ValueError(
                f"{folder.path} holds a different study: {name} no longer gives what is stored for "
                f"{_place(task, column)}. If you have changed it or anything that it uses, "
                "choose a new folder"
            )
    return [
        f"{doubt}, so the results in {folder.path} could not be checked. They were kept; if you "
        "have changed your functions, choose a new folder"
        for doubt in doubts.values()
    ]


def _chosen(arm: Arm, stored: Results, chunks: list[Chunk]) -> list[int]:
    finished = np.concatenate([np.arange(chunk.first, chunk.end) for chunk in chunks])
    places = np.linspace(0, finished.size - 1, _EVENLY_SPACED).astype(int).tolist()
    for errors, how in zip(stored.errors[finished].T, arm.estimators.values(), strict=True):
        if callable(how):
            known = np.nan_to_num(errors)
            places += [known.argmin(), known.argmax(), np.isnan(errors).argmax()]
    return sorted(set(finished[places].tolist()))


def _containing(part: Chunk, folder: Folder) -> Chunk:
    return next(chunk for chunk in folder.loaded(part.arm) if chunk.first <= part.first < chunk.end)


def _run(tasks: list[Task], engine: Engine) -> list[Results]:
    with closing(engine(iter(tasks))) as finished:
        results = {id(task): outcome.results for task, outcome in finished}
    return [results[id(task)] for task in tasks]


def _differences(task: Task, now: Results, stored: Results) -> Iterator[int | None]:
    """The columns that differ from those stored; None stands for the samples."""
    then = stored.rows(task.chunk)
    # Once the samples are known to be the same, the built-in estimators have nothing to add.
    has_fingerprints = not np.isnan(then.fingerprints).any()
    own = [callable(how) for how in task.arm.estimators.values()]
    for column in _unequal(now, then, _typical(stored)):
        if column is None or own[column] or (task.arm.own_scenario and not has_fingerprints):
            yield column


def _unequal(now: Results, then: Results, typical: Floats) -> list[int | None]:
    moved = np.abs(now.fingerprints - then.fingerprints) > _FINGERPRINT_TOL * then.fingerprints
    columns: list[int | None] = [None] if moved.any() else []
    for column in range(now.errors.shape[1]):
        new, old = (np.c_[each.errors[:, column], each.ends[:, column]] for each in (now, then))
        if not np.allclose(new, old, _RESULT_TOL, _RESULT_TOL * typical[column], equal_nan=True):
            columns.append(column)
    return columns


def _typical(stored: Results) -> NDArray[np.float64]:
    """Each estimator's median absolute error, or 0 if it always failed."""
    known = (errors[~np.isnan(errors)] for errors in stored.errors.T)
    return np.array([np.median(np.abs(errors)) if errors.size else 0.0 for errors in known])


def _name(arm: Arm, column: int | None) -> str:
    if column is None or not callable(arm.estimators[label := list(arm.estimators)[column]]):
        return f"the scenario {arm.label}"
    return f"the estimator {label}"


def _place(task: Task, column: int | None) -> str:
    repeat = "" if column is None else f", repeat {task.chunk.first}"
    return f"{task.arm.label} at n = {task.arm.n}{repeat}"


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
