"""``hetmean regress``."""

from argparse import Namespace

import pandas as pd

from .._files.names import listed
from .._files.request import FileError
from .._regression.regress import regress
from .._runtime.output import printable
from .._runtime.wording import aligned, to_scale
from . import files
from .console import announcing_compilation, say


def run(args: Namespace) -> None:
    args.predictors = tuple(args.predictors or ())
    column = files.read(args)
    predictors = {numbers.name: numbers.values for numbers in column.predictors}
    if not predictors:
        raise FileError("no other column holds numbers; for one column, use hetmean combine")
    if len(predictors) < len(column.predictors):
        raise FileError("two of the predictors have the same name; rename one")
    if not args.predictors:
        say(f"note: the predictors are {listed(list(predictors))}")
    with announcing_compilation():
        y = pd.Series(column.values, name=files.title(column), copy=False)
        model = regress(
            predictors, y, intercept=not args.no_intercept, errors=column.errors, nan_policy="omit"
        )
    low, high = model.confidence_interval(args.confidence)
    rows = list(zip(model.names, model.coef.tolist(), low.tolist(), high.tolist(), strict=True))
    skipped = column.values.size - model.n
    if args.plot is not None:
        from .._regression.picture import INCHES
        from .pictures import save_axes

        save_axes(args.plot, INCHES, lambda ax: model.plot(ax, confidence_level=args.confidence))

    def as_text() -> str:
        table = [["term", "coefficient", f"{100 * args.confidence:.10g}% interval"]]
        for name, *numbers in rows:
            coef, *ends = (to_scale(number, numbers[2] - numbers[1]) for number in numbers)
            table.append([printable(name), coef, " to ".join(ends)])
        heading = f"{printable(files.title(column))}: {model.n:,} rows used, {skipped:,} skipped"
        return "\n".join([heading, *aligned(table)])

    def as_json() -> object:
        extra = {"response": column.name, "unit": column.unit, "skipped": skipped}
        return model.to_dict(args.confidence) | extra

    files.deliver(
        files.Report(as_text, as_json, lambda: (["name", "coef", "ci_low", "ci_high"], rows)), args
    )
