"""``hetmean combine``."""

import heapq
import math
import warnings
from argparse import Namespace
from collections import defaultdict
from typing import Any

import numpy as np

from .._average.api import combine
from .._average.heterogeneity import without_blunders
from .._average.results import Consensus
from .._files.request import Column, FileError
from .._inputs.samples import one_sample
from .._runtime.output import printable
from .._runtime.stored import plain, stamped
from .._runtime.warnings import EmptySliceWarning
from .._runtime.wording import aligned, exact, to_scale
from . import files
from .console import announcing_compilation, say

# The summary names at most this many discounted values, and this many sources at each end.
_LISTED = 8
# Its tables of weights and of discounted values have at most this many rows.
_IN_A_TABLE = 40
# A source that is discounted as a whole is shown by this many of its values in a group.
_OF_ONE_SOURCE = 3
# The errors are said to disagree with the scatter if χ² is in a tail of this probability.
_SIGNIFICANCE = 0.05
# A table's columns depend on the arguments alone, so these are in it only with errors.
_OF_SCATTER = "scatter", "prediction_low", "prediction_high", "blunders"

Row = dict[str, Any]


def run(args: Namespace) -> None:
    column = files.read(args)
    if column.errors is not None:
        if (negative := column.errors < 0).any():
            raise FileError(
                f"the error in data row {column.row(int(negative.argmax()))} is negative"
            )
        if unknown := np.count_nonzero(~(column.errors > 0) & ~np.isnan(column.values)):
            say(f"note: {unknown} value(s) have no error, or one of zero, and get the median error")
    sources = (
        None
        if column.sources is None
        else np.array(column.sources.names, object)[column.sources.codes]
    )
    groups = None if column.groups is None else _distinct(column.labels)[column.groups]
    with announcing_compilation(), warnings.catch_warnings():
        warnings.simplefilter("ignore", EmptySliceWarning)  # the report has them
        result = combine(
            column.values,
            errors=column.errors,
            groups=groups,
            sources=sources,
            pool=not args.no_pool,
            nan_policy="omit",
        )
        rows, note = _rows(result, column, args.confidence, args.null or 0.0), result._skew_note()
        if args.plot is not None:
            _save_picture(result, column, args)

    def as_json() -> object:
        shared = {"column": column.name, "unit": column.unit, "confidence": args.confidence}
        shared["null"] = args.null or 0.0
        if result.sources is not None and column.groups is None:
            shared["source_sigmas"] = dict(zip(result.sources, result.source_sigmas, strict=True))
        objects = []
        for row in rows:
            discounted = [_described(i, column) for i in row["discounted"]]
            own = row | {"discounted": discounted, "warnings": _warnings(row, note)}
            objects.append(stamped(plain(shared | own)))
        return objects[0] if column.groups is None else objects

    def as_table() -> tuple[list[str], list[list[object]]]:
        left_out = ("discounted", "weights", *(_OF_SCATTER if column.errors is None else ()))
        header = [key for key in rows[0] if key not in left_out]
        return header, [[row[key] for key in header] for row in rows]

    def as_text() -> str:
        interval = f"{100 * args.confidence:.10g}% interval"
        if column.groups is None:
            summary = _summary(rows[0], column, interval, args.null)
            return "\n".join(aligned(summary) + _weight_lines(rows[0], column))
        table = aligned(_by_group(rows, interval, args.null))
        return "\n".join(table + _discounted_lines(rows, column) + _source_lines(result, column))

    lines = [
        f"warning (group {row['group']}): {text}" if "group" in row else f"warning: {text}"
        for row in rows
        for text in _warnings(row, note)
    ]
    files.deliver(files.Report(as_text, as_json, as_table, lines), args)


def _distinct(labels: list[str]) -> Any:
    """The labels; or their indices, if joining several columns made two of them equal."""
    return np.array(labels, object) if len(set(labels)) == len(labels) else np.arange(len(labels))


def _rows(result: Consensus, column: Column, level: float, null: float) -> list[Row]:
    """What is reported of each group, or of the one sample."""
    codes = np.zeros(column.values.size, np.int64) if column.groups is None else column.groups
    present, codes = np.unique(codes, return_inverse=True)
    samples, order = one_sample(column.values).grouped(codes, present.size)
    frame = result.to_frame(level)
    frame.insert(1, "skipped", samples.lengths() - frame["n"].to_numpy())
    with np.errstate(all="ignore"):
        frame["mean"] = samples.totals(np.nan_to_num(samples.values)) / samples.sizes()
    frame["median"] = samples.medians()
    frame["standard_error"], frame["mu_p_value"] = result.standard_error, result.p_value(null)
    frame["skewed"] = result.skewed
    if result.scatter is not None:
        frame["scatter"] = result.scatter
        if result.agreement is not None:
            frame["i_squared"] = result.agreement.i_squared
        frame["prediction_low"], frame["prediction_high"] = result.prediction_interval(level)
        frame["blunders"] = result._scatter.blunders
    if column.groups is not None:
        frame.insert(0, "group", [column.labels[code] for code in present])
    rows: list[Any] = frame.to_dict("records")
    weights = result.weights()
    in_order = weights[order]
    for k, row in enumerate(rows):
        row["weights"], row["discounted"] = in_order[samples.edges[k] : samples.edges[k + 1]], {}
    for i in np.flatnonzero(result.discounted()).tolist():
        rows[codes[i]]["discounted"][i] = weights[i]
    return rows


def _source(i: int, column: Column) -> str | None:
    return None if column.sources is None else column.sources.names[column.sources.codes[i]]


def _described(i: int, column: Column) -> dict[str, object]:
    source = {} if column.sources is None else {"source": _source(i, column)}
    return {"row": column.row(i), "value": column.values[i], **source}


def _place(i: int, column: Column) -> str:
    """The source of a value, and its row unless that source has no other."""
    row, sources = f"row {column.row(i)}", column.sources
    if sources is None:
        return row
    alone = np.count_nonzero(sources.codes == sources.codes[i]) == 1
    return printable(f"{_source(i, column)}{'' if alone else f', {row}'}")


def _lightest(rows: list[Row], column: Column, count: int) -> list[tuple[Row, int]]:
    """The discounted values that are furthest below an equal share of the weight, worst first."""
    cells = defaultdict[tuple[int, object], list[tuple[float, int, int]]](list)
    for k, row in enumerate(rows):
        for i, weight in row["discounted"].items():
            cells[k, _source(i, column) or i].append((weight * row["n"], k, i))
    shown = (item for cell in cells.values() for item in sorted(cell)[:_OF_ONE_SOURCE])
    return [(rows[k], i) for _, k, i in heapq.nsmallest(count, shown)]


def _warnings(row: Row, skew_note: str) -> list[str]:
    if row["skewed"]:
        return [f"the values are skewed, so {skew_note}"]
    return [] if row["n"] else ["the group has no numbers"]


def _rounded(row: Row) -> Row:
    """The row's numbers as text, to the third digit of the interval's length."""
    length = row["ci_high"] - row["ci_low"]
    texts = {
        key: to_scale(value, length) if math.isfinite(value) else "-"
        for key, value in row.items()
        if isinstance(value, float)
    }

    def span(name: str) -> str:
        low, high = row[f"{name}_low"], row[f"{name}_high"]
        if not math.isfinite(high - low):
            return "unbounded (too few values)" if high - low == math.inf else "-"
        return f"{to_scale(low, high - low)} to {to_scale(high, high - low)}"

    def digits(key: str, form: str) -> str:
        return format(row[key], form) if math.isfinite(row[key]) else "-"

    texts |= {
        "span": span("ci"),
        "standard_error": digits("standard_error", ".3g"),
        "p": digits("mu_p_value", ".2g"),
    }
    if "scatter" in row:
        texts["predicted"] = span("prediction")
        texts["scatter"] = digits("scatter", ".3g") + without_blunders(row["blunders"])
    if "chi2" in row:
        if row["weighted_error"] > 0:  # it can be far finer than the interval
            scale = min(10 * row["weighted_error"], length)
            texts |= {key: to_scale(row[key], scale) for key in ("weighted_mean", "weighted_error")}
        texts["i_squared"] = digits("i_squared", ".0%")
    return texts


def _summary(row: Row, column: Column, interval: str, null: float | None) -> list[list[str]]:
    texts = _rounded(row)
    table = [
        ["column", printable(files.title(column))],
        ["estimate", texts["mu"]],
        [interval, texts["span"]],
        ["standard error", texts["standard_error"]],
        *([] if null is None else [[f"p, for a mean of {exact(null)}", texts["p"]]]),
        [
            "rows" if column.rows is None else "values",
            f"{row['n']:,} used, {row['skipped']:,} skipped",
        ],
    ]
    names = [
        f"{exact(column.values[i])} ({_place(i, column)})"
        for _, i in _lightest([row], column, _LISTED)
    ]
    more = f" and {rest:,} more" if (rest := len(row["discounted"]) - len(names)) else ""
    discounted = ["discounted", ", ".join(names) + more or "none"]
    if "chi2" not in row:
        table += [["mean", texts["mean"]], ["median", texts["median"]]]
        if "scatter" in row:
            table.append(["scatter", f"tau {texts['scatter']}, between the sources"])
            table.append([interval.replace("interval", "prediction"), texts["predicted"]])
        return [*table, discounted]
    table += [
        ["weighted mean", f"{texts['weighted_mean']} +/- {texts['weighted_error']}"],
        ["median", texts["median"]],
    ]
    if row["dof"]:
        p = row["p_value"]
        verdict = (
            "too small for"
            if p < _SIGNIFICANCE
            else "too large for"
            if p > 1 - _SIGNIFICANCE
            else "consistent with"
        )
        table += [
            [
                "chi2/dof",
                f"{row['chi2']:.1f}/{row['dof']}, p = {p:.2g}: errors {verdict} the scatter",
            ],
            ["Birge ratio", f"{row['birge_ratio']:.2f}"],
            ["scatter", f"tau {texts['scatter']}, I^2 {texts['i_squared']}"],
            [interval.replace("interval", "prediction"), texts["predicted"]],
        ]
    return [*table, discounted]


def _by_group(rows: list[Row], interval: str, null: float | None) -> list[list[str]]:
    has_errors = "chi2" in rows[0]
    extra = (
        ["weighted mean", "median", "Birge ratio", "discounted", "tau", "I^2", "prediction"]
        if has_errors
        else ["mean", "median", *["tau"] * ("scatter" in rows[0])]
    )
    tested = [] if null is None else [f"p({exact(null)})"]
    table = [["group", "n", "skipped", "estimate", interval, "SE", *tested, *extra]]
    for row in rows:
        texts = _rounded(row)
        cells = [
            printable(row["group"] or '""'),
            str(row["n"]),
            str(row["skipped"]),
            texts["mu"],
            texts["span"],
            texts["standard_error"],
            *[texts["p"]] * len(tested),
        ]
        cells += [texts["weighted_mean" if has_errors else "mean"], texts["median"]]
        if has_errors:
            cells += [
                f"{row['birge_ratio']:.2f}" if row["dof"] else "-",
                str(len(row["discounted"])),
                *(texts[key] for key in ("scatter", "i_squared", "predicted")),
            ]
        elif "scatter" in row:
            cells.append(texts["scatter"])
        table.append(cells)
    return table


def _discounted_lines(rows: list[Row], column: Column) -> list[str]:
    """The groups' discounted values; of many, only the lightest."""
    table = [
        [
            printable(row["group"] or '""'),
            exact(column.values[i]),
            f"{row['discounted'][i]:.1%}",
            _place(i, column),
        ]
        for row, i in _lightest(rows, column, _IN_A_TABLE)
    ]
    if more := sum(len(row["discounted"]) for row in rows) - len(table):
        table.append([f"({more:,} more)", "", "", ""])
    return ["", *aligned([["group", "discounted", "weight", "from"], *table])] if table else []


def _weight_lines(row: Row, column: Column) -> list[str]:
    """With errors, the values in their order and the weight of each; of many, only the heaviest."""
    if column.errors is None:
        return []
    used = np.flatnonzero(~np.isnan(column.values))
    shown = np.sort(used[np.argsort(-row["weights"][used], kind="stable")[:_IN_A_TABLE]])
    table = [["row" if column.sources is None else "source", "value", "error", "weight"]]
    for i in shown.tolist():
        name = _source(i, column) or str(column.row(i))
        error = f"{column.errors[i]:.6g}" if column.errors[i] > 0 else "-"
        table.append([printable(name), exact(column.values[i]), error, f"{row['weights'][i]:.1%}"])
    if used.size > shown.size:
        rest = 1 - row["weights"][shown].sum()
        table.append([f"({used.size - shown.size:,} more)", "", "", f"{rest:z.1%}"])
    return ["", *aligned(table)]


def _source_lines(result: Consensus, column: Column) -> list[str]:
    """The sources from the most precise down; of many, only the best and the worst."""
    if result.sources is None:
        return []
    order = np.argsort(result.source_sigmas, kind="stable")
    table = [[printable(result.sources[k]), f"{result.source_sigmas[k]:.3g}"] for k in order]
    if len(table) > 2 * _LISTED + 1:
        table[_LISTED:-_LISTED] = [[f"({len(table) - 2 * _LISTED} more)", ""]]
    return ["", *aligned([["source", "sd" if column.errors is None else "sd / error"], *table])]


def _save_picture(result: Consensus, column: Column, args: Namespace) -> None:
    from .._average.plots import inches
    from .._runtime.drawing import literal
    from .pictures import save_axes

    def draw(ax: Any) -> None:
        result.plot(ax, confidence_level=args.confidence).set_xlabel(literal(files.title(column)))

    save_axes(args.plot, inches(result.n if result.groups is None else result.groups.size), draw)
