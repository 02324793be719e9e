"""A study's folder: a manifest that says which study it is, and a file for each finished chunk."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from hetmean_kernels.jit import Floats

from .._runtime.output import TEMPORARY_SUFFIX, atomic
from .._runtime.version import __version__
from .study import Chunk, Study

FORMAT = "hetmean_fast simulation"
FORMAT_VERSION = 1


class Folder:
    """Opens `path` for `study`. If it holds anything else, raises ValueError and leaves it be."""

    def __init__(self, path: Path, study: Study) -> None:
        self.path, self._study = path, study
        manifest = path / "manifest.json"
        if path.exists() and not path.is_dir():
            raise ValueError(f"{path} is a file, not a folder")
        if manifest.exists():
            self.chunk_sizes = self._checked(manifest)
        elif any(item.suffix != TEMPORARY_SUFFIX for item in path.glob("*")):
            raise ValueError(f"{path} is not empty and holds no study; choose a new folder")
        else:
            self.chunk_sizes = study.chunk_sizes()
            path.mkdir(parents=True, exist_ok=True)
            with atomic(manifest) as file:
                file.write(json.dumps(self._manifest(), indent=1).encode() + b"\n")
        (path / "chunks").mkdir(exist_ok=True)
        for leftover in path.rglob(f".*{TEMPORARY_SUFFIX}"):
            leftover.unlink(missing_ok=True)

    def load(self, chunk: Chunk) -> Floats | None:
        """The errors of a finished chunk; None if its file is absent or damaged."""
        try:
            with self._file(chunk).open("rb") as file:
                errors: Floats = np.lib.format.read_array(file, allow_pickle=False)
        except (FileNotFoundError, ValueError):
            return None
        shape = (chunk.end - chunk.first, len(self._study.arms[chunk.arm].estimators))
        return errors if errors.shape == shape and errors.dtype.kind == "f" else None

    def save(self, chunk: Chunk, errors: Floats) -> None:
        # NumPy writes straight to a real file, and does not always notice that the disk is full.
        np.save(content := io.BytesIO(), errors, allow_pickle=False)
        with atomic(self._file(chunk)) as file:
            file.write(content.getvalue())

    def _file(self, chunk: Chunk) -> Path:
        return self.path / "chunks" / f"{chunk.arm}-{chunk.first}.npy"

    def _manifest(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "started_with": {"hetmean_fast": __version__, "numpy": np.__version__},
            "chunk_sizes": self.chunk_sizes,
            "study": self._study.describe(),
        }

    def _checked(self, manifest: Path) -> list[int]:
        """The chunk sizes in a manifest of this very study."""
        damaged = ValueError(f"{manifest} is damaged, or is not the manifest of a study")
        try:
            stored = json.loads(manifest.read_bytes())
            ours, newer = stored["format"] == FORMAT, stored["format_version"] > FORMAT_VERSION
        except (ValueError, KeyError, TypeError):
            raise damaged from None
        if ours and newer:
            raise ValueError(f"{self.path} was written in a newer format; upgrade hetmean_fast")
        if not ours or not isinstance(stored.get("study"), dict):
            raise damaged
        for key, value in self._study.describe().items():
            if stored["study"].get(key) != value:
                what = "scenarios, sizes or estimators" if key == "arms" else key
                raise ValueError(
                    f"{self.path} holds a different study (other {what}); choose a new folder"
                )
        sizes = stored.get("chunk_sizes")
        if not isinstance(sizes, list) or len(sizes) != len(self._study.arms):
            raise damaged
        if not all(isinstance(size, int) and size > 0 for size in sizes):
            raise damaged
        return sizes
