"""The modules that pickles from release 0.1 name. Each now answers with the package's names."""

import sys
from functools import partial
from types import ModuleType

_FORMER_MODULES = ("_fit", "_intervals", "_many", "_result", "_warnings")


def keep_former_modules(package: ModuleType) -> None:
    for former in _FORMER_MODULES:
        alias = ModuleType(f"{package.__name__}.{former}")
        vars(alias)["__getattr__"] = partial(_public, package)
        sys.modules[alias.__name__] = alias


def _public(package: ModuleType, name: str) -> object:
    if name not in package.__all__:
        raise AttributeError(name)
    return getattr(package, name)
