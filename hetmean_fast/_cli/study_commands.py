"""``hetmean simulate`` and ``hetmean reproduce``."""

import importlib
import re
import sys
from argparse import Namespace
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Any

from .. import scenarios
from .._runtime.output import printable
from .._simulation.reproduce import reproduce
from .._simulation.run import simulate
from .._simulation.study import DEFAULT_ESTIMATORS
from .console import announcing_compilation, muted_logging

_FUNCTION = re.compile(r"(?P<module>[\w.]+|.+\.py):(?P<name>[\w.]+)")


def run(args: Namespace) -> None:
    shared = {
        "out": args.out,
        "seed": args.seed,
        "workers": args.workers,
        "client": args.scheduler,
        "progress": sys.stderr.isatty(),
    }
    with announcing_compilation(), muted_logging():
        if args.command == "reproduce":
            summary = reproduce(method=args.method, quick=args.quick, **shared)
            summary = summary[summary["n"] == summary["n"].max()]
        else:
            summary = simulate(
                _labelled(args.scenario, "scenario"),
                args.n,
                repeats=args.repeats,
                estimators=_labelled(_split(args.estimators or DEFAULT_ESTIMATORS), "estimator"),
                measures=_split(args.measures or ()),
                confidence_level=args.confidence,
                **shared,
            )
    print(summary.to_string(index=False, float_format="{:.4g}".format))
    print(f"\nThe tables and pictures are in {printable(str(args.out))}")


def _split(arguments: Any) -> list[str]:
    return [name for argument in arguments for name in argument.split(",")]


def _labelled(names: list[str], kind: str) -> dict[str, Any]:
    """Built-in names as they are, and each module:function imported, under the function's name."""
    choices: dict[str, Any] = {}
    for name in names:
        own = _FUNCTION.fullmatch(name)
        if own and not (kind == "scenario" and own["module"] in scenarios.NAMES):
            label, how = own["name"], _imported(own["module"], own["name"])
        else:
            label, how = scenarios.get(name).label if kind == "scenario" else name, name
        if label in choices:
            raise ValueError(f"two {kind}s are called {label!r}")
        choices[label] = how
    return choices


def _imported(source: str, name: str) -> Any:
    """An attribute of a file, or of a module that is installed or in the working folder."""
    file = Path(source).resolve() if source.endswith(".py") else None
    if file and not file.is_file():
        raise ValueError(f"{source}: no such file")
    folder = file.parent if file else Path.cwd()
    sys.path.insert(0, str(folder))
    try:
        module = importlib.import_module(file.stem if file else source)
    except Exception as error:
        raise ImportError(f"cannot import {source}: {type(error).__name__}: {error}") from error
    if file and Path(module.__file__ or "").resolve() != file:
        raise ImportError(f"{source} has the name of another module; rename it")
    _send_by_value(folder)
    try:
        return attrgetter(name)(module)
    except AttributeError:
        raise ValueError(f"{source} has no function {name}") from None


def _send_by_value(folder: Path) -> None:
    """Let the modules imported from `folder` reach Dask workers that do not have them."""
    with suppress(ImportError):
        from cloudpickle import register_pickle_by_value

        for name, module in list(sys.modules.items()):
            file = Path(getattr(module, "__file__", None) or "")
            stem = folder.joinpath(*name.split("."))
            local = file in (stem.with_name(f"{stem.name}.py"), stem / "__init__.py")
            if local and not name.startswith("hetmean_"):
                register_pickle_by_value(module)
