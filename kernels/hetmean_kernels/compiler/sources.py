"""A digest of all the source that a module's compiled code can reach, in whichever wing."""

import hashlib
import re
import sys
from functools import cache
from importlib.util import resolve_name
from typing import Any

# Compiled code sees only globals, so the imports that matter start at the margin. The project
# writes each as "from … import …", relative or from the kernels.
_IMPORT = re.compile(r"^from (\.[\w.]*|hetmean_\w[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def source_digest(module: str) -> str:
    """Changes with the source of `module`, or of any of the project's modules that it imports."""
    reached, waiting = set[str](), [module]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += _imports(name)
    return hashlib.sha256("".join(map(_source, sorted(reached))).encode()).hexdigest()[:16]


@cache
def _imports(module: str) -> list[str]:
    found = []
    for origin, names in _IMPORT.findall(_source(module)):
        origin = resolve_name(origin, sys.modules[module].__package__)
        submodules = (f"{origin}.{name}" for name in re.findall(r"\w+", names))
        found += [origin, *(name for name in submodules if name in sys.modules)]
    return found


@cache
def _source(module: str) -> str:
    loader: Any = sys.modules[module].__loader__  # which can read from a zip file too
    return loader.get_source(module) or "" if hasattr(loader, "get_source") else ""
