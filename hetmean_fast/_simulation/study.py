"""What a study consists of, and how it is cut into chunks."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hetmean_kernels.compiler.jit import Floats

from .. import scenarios
from .._inputs import options
from . import built_in

Profile = Callable[[int, np.random.Generator], ArrayLike]
Estimator = Callable[[Floats], Any]

DEFAULT_ESTIMATORS = ("eb", "median", "known-g")
# Each worker holds several arrays of n floats.
MAX_N = 10**7
# The recipe evaluates 5,000 · n densities some fifty times: minutes for each fit at this size.
MAX_N_PAPER = 10**6
# Every error is kept in memory, at 8 bytes each, or 24 with its interval.
MAX_ERRORS = 10**8
# A chunk holds about this many points, a fraction of a second's work, in at most `_CHUNK_REPEATS`
# samples. The paper's recipe is slower, so its chunks are smaller.
_CHUNK_POINTS, _CHUNK_POINTS_PAPER, _CHUNK_REPEATS = 200_000, 10_000, 100


@dataclass(frozen=True)
class Arm:
    """One scenario at one sample size, and the estimators that see its samples."""

    label: str
    profile: Profile
    n: int
    estimators: Mapping[str, str | Estimator]

    @property
    def own_scenario(self) -> bool:
        return type(self.profile) is not scenarios.Scenario

    @property
    def own_estimators(self) -> bool:
        return any(map(callable, self.estimators.values()))


class Chunk(NamedTuple):
    """The repeats first to end − 1 of one arm."""

    arm: int
    first: int
    end: int


class Task(NamedTuple):
    """All that a worker needs to run a chunk."""

    chunk: Chunk
    arm: Arm
    seed: int
    confidence_level: float | None
    samples: int  # in the whole study


class Results(NamedTuple):
    """A row for each repeat of an arm, or of a chunk. What failed, or is not known, is NaN."""

    errors: Floats  # a column for each estimator
    ends: Floats  # low and high for each error, on a last axis that is empty without intervals
    fingerprints: Floats  # of the samples

    @classmethod
    def empty(cls, repeats: int, estimators: int, intervals: bool) -> "Results":
        shapes = (repeats, estimators), (repeats, estimators, 2 * intervals), repeats
        return cls(*(np.full(shape, np.nan) for shape in shapes))

    def rows(self, chunk: Chunk) -> "Results":
        """A view of a chunk's part."""
        return Results(*(table[chunk.first : chunk.end] for table in self))

    def valid(self, column: int) -> tuple[Floats, Floats]:
        """One estimator's errors and intervals, without those that are missing."""
        errors, ends = self.errors[:, column], self.ends[:, column]
        return errors[~np.isnan(errors)], ends[~np.isnan(ends).any(axis=1)]


@dataclass(frozen=True)
class Study:
    arms: tuple[Arm, ...]
    repeats: int
    seed: int
    confidence_level: float | None = None  # None if no intervals are wanted

    def __post_init__(self) -> None:
        if (total := self.repeats * sum(len(arm.estimators) for arm in self.arms)) > MAX_ERRORS:
            raise ValueError(
                f"the study has {total:,} errors to keep in memory, and the limit is "
                f"{MAX_ERRORS:,}; split it into several"
            )

    def chunk_sizes(self) -> list[int]:
        """The repeats in a chunk of each arm, which do not depend on who runs it."""
        budgets = (
            _CHUNK_POINTS_PAPER if "eb-paper" in arm.estimators.values() else _CHUNK_POINTS
            for arm in self.arms
        )
        pairs = zip(budgets, self.arms, strict=True)
        return [min(max(points // arm.n, 1), _CHUNK_REPEATS) for points, arm in pairs]

    def chunks(self, sizes: list[int]) -> Iterator[Chunk]:
        for arm, size in enumerate(sizes):
            for first in range(0, self.repeats, size):
                yield Chunk(arm, first, min(first + size, self.repeats))

    def task(self, chunk: Chunk) -> Task:
        samples = self.repeats * len(self.arms)
        return Task(chunk, self.arms[chunk.arm], self.seed, self.confidence_level, samples)

    def describe(self) -> dict[str, Any]:
        """The study as JSON, with None for each function of the user's."""
        arms = [
            {
                "scenario": arm.label,
                "profile": None if arm.own_scenario else _label(arm.profile, "scenario"),
                "n": arm.n,
                "estimators": [
                    [name, None if callable(how) else how] for name, how in arm.estimators.items()
                ],
            }
            for arm in self.arms
        ]
        level = self.confidence_level
        return {"seed": self.seed, "repeats": self.repeats, "arms": arms, "confidence_level": level}


def arms(scenario: Any, n: int | Iterable[int], estimators: Any) -> tuple[Arm, ...]:
    """Check the user's choices, and cross every scenario with every size."""
    methods = _labelled(estimators, "estimator")
    for how in methods.values():
        if isinstance(how, str):
            options.choice("an estimator", how, built_in.NAMES)
    sizes = sorted({options.count("n", size) for size in (n if isinstance(n, Iterable) else [n])})
    if not sizes:
        raise ValueError("n lists no sample size")
    if sizes[-1] > MAX_N:
        raise ValueError(f"n = {sizes[-1]:,} needs too much memory; the limit is {MAX_N:,}")
    if sizes[-1] > MAX_N_PAPER and "eb-paper" in methods.values():
        raise ValueError(f"eb-paper is too slow at n = {sizes[-1]:,}; its limit is {MAX_N_PAPER:,}")
    profiles = {label: _profile(how) for label, how in _labelled(scenario, "scenario").items()}
    oracles = [how for how in methods.values() if isinstance(how, str) and how in built_in.ORACLES]
    for label, profile in profiles.items():
        if isinstance(profile, scenarios.FromErrors) and oracles:
            raise ValueError(
                f"{oracles[0]} needs the true σ of each value, but the scenario {label} gives only "
                f"the errors. Name the estimators, with none of {', '.join(built_in.ORACLES)}; "
                "the default ones include known-g"
            )
        if isinstance(profile, scenarios.Scenario):
            profile(sizes[0], np.random.default_rng(0))  # refuses parameters that do not fit
    return tuple(Arm(*named, size, methods) for named in profiles.items() for size in sizes)


def _profile(how: Any) -> Any:
    if isinstance(how, partial) and isinstance(how.func, scenarios.FromErrors):
        return scenarios.FromErrors(partial(how.func.function, *how.args, **how.keywords))
    return scenarios.get(how) if isinstance(how, str) else how


def _labelled(choices: Any, kind: str) -> dict[str, Any]:
    """Names and callables under their labels, from one of them, a list, or a mapping."""
    if isinstance(choices, Mapping):
        pairs = [(str(label), how) for label, how in choices.items()]
    else:
        several = isinstance(choices, Iterable) and not isinstance(choices, str)
        pairs = [(_label(how, kind), how) for how in (choices if several else [choices])]
    if not pairs:
        raise ValueError(f"at least one {kind} is needed")
    for label, how in pairs:
        if not (isinstance(how, str) or callable(how)):
            raise TypeError(f"the {kind} {label} must be a name or a callable")
    label, count = Counter(label for label, _ in pairs).most_common(1)[0]
    if count > 1:
        raise ValueError(f"two {kind}s are called {label!r}; pass a dict to name them")
    return dict(pairs)


def _label(how: Any, kind: str) -> str:
    if isinstance(how, str):
        return scenarios.get(how).label if kind == "scenario" else how
    if isinstance(how, scenarios.Scenario):
        return how.label
    if isinstance(how, scenarios.FromErrors):
        return _label(how.function, kind)
    if isinstance(how, partial) and isinstance(how.func, scenarios.FromErrors):
        return _label(how.func, kind)
    return str(getattr(getattr(how, "func", how), "__name__", type(how).__name__))
