"""A study's folder: a manifest that says which study it is, and a file for each finished chunk."""

import hashlib
import io
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hetmean_kernels.compiler.jit import Floats

from .._runtime.output import TEMPORARY_SUFFIX, atomic
from .._runtime.version import __version__
from .digest import digest
from .study import Chunk, Results, Study

FORMAT = "hetmean_fast simulation"
FORMAT_VERSION = 3
# What file managers and editors leave in a folder that is otherwise empty.
_IGNORED_FILES = re.compile(
    r"\.DS_Store|\._.*|\.localized|Icon\r|Thumbs\.db|desktop\.ini|\.directory|\.ipynb_checkpoints|"
    rf"\.gitkeep|\.gitignore|.*{re.escape(TEMPORARY_SUFFIX)}",
    re.IGNORECASE,
)
# NumPy's own reader evaluates a header, and warns about the syntax of a damaged one.
_HEADER = re.compile(
    rb"\x93NUMPY\x01\x00..\{'descr': '<f8', 'fortran_order': (False|True), "
    rb"'shape': \((\d{1,18}), (\d{1,18})\), \} *\n",
    re.DOTALL,
)
# These give the same errors in every release.
FIXED_ESTIMATORS = ("mean", "median", "trimmed", "known-sigma")


class Folder:
    """Opens `path` for `study`. If it holds anything else, raises ValueError.

    Nothing is written until `prepare`. `study` gains the intervals that the folder has.
    """

    def __init__(self, path: Path, study: Study) -> None:
        self.path, self.study = path, study
        self._format = FORMAT_VERSION
        self._started_with = __version__
        # For each arm, the release behind each chunk that was loaded.
        self._releases: list[dict[Chunk, str]] = [{} for _ in study.arms]
        self._digests = [digest((arm.profile, *arm.estimators.values())) for arm in study.arms]
        self._stored_digests: Any = None
        self._manifest = path / "manifest.json"
        if path.exists() and not path.is_dir():
            raise ValueError(f"{path} is a file, not a folder")
        if self._manifest.exists():
            self.chunk_sizes = self._read_manifest()
        elif any(not _IGNORED_FILES.fullmatch(item.name) for item in path.glob("*")):
            raise ValueError(f"{path} is not empty and holds no study; choose a new folder")
        else:
            self.chunk_sizes = study.chunk_sizes()

    def prepare(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        if not self._manifest.exists():
            self._write_manifest()
        (self.path / "chunks").mkdir(exist_ok=True)
        for leftover in self.path.rglob(f".*{TEMPORARY_SUFFIX}"):
            leftover.unlink(missing_ok=True)

    def load(self, chunk: Chunk) -> Results | None:
        """The results of a finished chunk; None if its file is absent or damaged."""
        try:
            content = self._file(chunk).read_bytes()
        except FileNotFoundError:
            return None
        shape = chunk.end - chunk.first, len(self.study.arms[chunk.arm].estimators)
        results = Results.empty(*shape, self.study.confidence_level is not None)
        others = np.c_[results.fingerprints, results.ends.reshape(shape[0], -1)]
        if not (errors_end := _read_array(content, 0, results.errors)):
            return None
        end = _read_array(content, errors_end, others) or errors_end  # formats 1 and 2 lack them
        arrays, trailer = content[:end], content[end:]
        release = trailer.split(b" ")[0].strip().decode(errors="replace") or self._started_with
        if (trailer or self._format > 1) and trailer != self._trailer(chunk, arrays, release):
            return None
        if np.isinf(results.errors).any() or (results.ends.size and end == errors_end):
            return None
        self._releases[chunk.arm][chunk] = release
        return Results(results.errors, others[:, 1:].reshape(results.ends.shape), others[:, 0])

    def save(self, chunk: Chunk, results: Results) -> None:
        # NumPy writes straight to a real file, and does not always notice that the disk is full.
        content, ends = io.BytesIO(), results.ends.reshape(len(results.ends), -1)
        for array in (results.errors, np.c_[results.fingerprints, ends]):
            np.save(content, array, allow_pickle=False)
        with atomic(self._file(chunk)) as file:
            file.write(content.getvalue() + self._trailer(chunk, content.getvalue(), __version__))

    def loaded(self, arm: int) -> dict[Chunk, str]:
        """The chunks of an arm that were loaded, each with the release that made it."""
        return self._releases[arm]

    def seems_edited(self, arm: int) -> bool:
        """Whether an arm's functions may have been, which formats 1 and 2 cannot tell."""
        return not isinstance(self._stored_digests, list) or (
            self._digests[arm] not in self._stored_digests
        )

    def caveats(self) -> Iterator[str]:
        """Warnings about the chunks that were loaded."""
        others = set[str]()
        for arm, releases in zip(self.study.arms, self._releases, strict=True):
            if releases and not all(how in FIXED_ESTIMATORS for how in arm.estimators.values()):
                others |= {*releases.values(), self._started_with} - {__version__}
        if others:
            yield (
                f"{self.path} holds results of hetmean_fast {', '.join(sorted(others))}, "
                f"whose estimates can differ from those of this release, {__version__}. They were "
                "kept, so the tables may mix releases; choose a new folder for a study of one"
            )

    def _trailer(self, chunk: Chunk, arrays: bytes, release: str) -> bytes:
        """The line after a chunk's arrays: a release and a checksum."""
        place = f"{release} {self.study.seed} {chunk.arm} {chunk.first}".encode()
        return f"\n{release} sha256:{hashlib.sha256(place + arrays).hexdigest()}\n".encode()

    def _file(self, chunk: Chunk) -> Path:
        return self.path / "chunks" / f"{chunk.arm}-{chunk.first}.npy"

    def _write_manifest(self) -> None:
        manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "started_with": {"hetmean_fast": __version__, "numpy": np.__version__},
            "chunk_sizes": self.chunk_sizes,
            "digests": self._digests,
            "study": self.study.describe(),
        }
        with atomic(self._manifest) as file:
            file.write(json.dumps(manifest, indent=1).encode() + b"\n")

    def _read_manifest(self) -> list[int]:
        """The chunk sizes in a manifest of this same study."""
        damaged = ValueError(f"{self._manifest} is damaged, or is not the manifest of a study")
        try:
            stored = json.loads(self._manifest.read_bytes())
            ours, newer = stored["format"] == FORMAT, stored["format_version"] > FORMAT_VERSION
        except (ValueError, KeyError, TypeError):
            raise damaged from None
        if ours and newer:
            raise ValueError(f"{self.path} was written in a newer format; upgrade hetmean_fast")
        if not ours or not isinstance(stored.get("study"), dict):
            raise damaged
        self._format, versions = stored["format_version"], stored.get("started_with")
        self._started_with = str(
            versions.get("hetmean_fast") if isinstance(versions, dict) else "?"
        )
        wanted, level = self.study.describe(), stored["study"].get("confidence_level")
        for key in ("seed", "repeats", "arms"):
            if not _matches(stored["study"].get(key), wanted[key]):
                what = "scenarios, sizes or estimators" if key == "arms" else key
                raise ValueError(
                    f"{self.path} holds a different study (other {what}); choose a new folder"
                )
        if not (level is None or (isinstance(level, float) and 0 < level < 1)):
            raise damaged
        if self.study.confidence_level not in (None, level):
            has = "no intervals" if level is None else f"intervals at the level {level}"
            raise ValueError(
                f"{self.path} holds a different study, with {has}; choose a new folder for "
                f"coverage and length at the level {self.study.confidence_level}"
            )
        self.study = replace(self.study, confidence_level=level)
        sizes, self._stored_digests = stored.get("chunk_sizes"), stored.get("digests")
        if not isinstance(sizes, list) or len(sizes) != len(self.study.arms):
            raise damaged
        if not all(isinstance(size, int) and size > 0 for size in sizes):
            raise damaged
        return sizes


def _matches(stored: Any, wanted: Any) -> bool:
    """Equality, in which None, for a function of the user's, matches anything: see `replay`."""
    if isinstance(wanted, dict) and isinstance(stored, dict):
        return all(_matches(stored.get(key), value) for key, value in wanted.items())
    if isinstance(wanted, list) and isinstance(stored, list):
        return len(stored) == len(wanted) and all(map(_matches, stored, wanted))
    return wanted is None or bool(stored == wanted)


def _read_array(content: bytes, start: int, out: Floats) -> int:
    """Fill `out` from the array at `start`, and return its end; or 0 if there is none so shaped."""
    header = _HEADER.match(content, start)
    if not header or (int(header[2]), int(header[3])) != out.shape:
        return 0
    if len(content) < (end := header.end() + out.nbytes):
        return 0
    values = np.frombuffer(content, "<f8", out.size, header.end())
    out[:] = values.reshape(out.shape, order="F" if header[1] == b"True" else "C")
    return end
