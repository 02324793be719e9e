"""``hetmean simulate`` and ``hetmean reproduce``."""

import sys
from argparse import Namespace

from .._runtime.output import printable
from .._simulation.reproduce import reproduce
from .._simulation.run import simulate
from .._simulation.study import DEFAULT_ESTIMATORS
from .console import announcing_compilation, muted_logging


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
            chosen = ",".join(args.estimators or DEFAULT_ESTIMATORS).split(",")
            summary = simulate(
                args.scenario, args.n, repeats=args.repeats, estimators=chosen, **shared
            )
    print(summary.to_string(index=False, float_format="{:.4g}".format))
    print(f"\nThe tables and pictures are in {printable(str(args.out))}")
