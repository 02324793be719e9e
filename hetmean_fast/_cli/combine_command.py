"""``hetmean combine``."""

import math
import warnings
from argparse import Namespace
from typing import Any

import numpy as np

from .._average.combine import combine
from .._average.consensus import Consensus
from .._average.table import Table
from .._files.request import Column, FileError
from .._runtime.output import printable
from .._runtime.stored import plain, stamped
from .._runtime.warnings import EmptySliceWarning
from .._runtime.wording import aligned, to_scale
from . import files
from .console import announcing_compilation, say

# The summary names at most so many discounted values, and so many sources at each end.
_LISTED = 8
# The bars are said to disagree with the scatter if its χ² has less than this chance.
_UNLIKELY = 0.05

Row = dict[str, Any]


def run(args: Namespace) -> None:
    column = files.read(args)
    if column.errors is not None:
        if (negative := column.errors < 0).any():
            raise FileError(f"the error in data row {negative.argmax() + 1} is negative")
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
        rows = _rows(result, column, args.confidence)
        if args.plot is not None:
            _save_picture(result, column, args)

    def as_json() -> object:
        shared = {"column": column.name, "unit": column.unit, "confidence": args.confidence}
        if result.sources is not None and column.groups is None:
            shared["source_sigmas"] = dict(zip(result.sources, result.source_sigmas, strict=True))
        objects = [stamped(plain(shared | row | {"warnings": _warnings(row)})) for row in rows]
        return objects[0] if column.groups is None else objects

    def as_table() -> tuple[list[str], list[list[object]]]:
        header = [key for key in rows[0] if key != "discounted"]
        return header, [[row[key] for key in header] for row in rows]

    def as_text() -> str:
        interval = f"{100 * args.confidence:.10g}% interval"
        if column.groups is None:
            return "\n".join(aligned(_summary(rows[0], column, interval)))
        return "\n".join(aligned(_by_group(rows, interval)) + _source_lines(result, column))

    lines = [f"warning (group {row['group']}): {text}" for row in rows for text in _warnings(row)]
    files.deliver(files.Report(as_text, as_json, as_table, lines), args)


def _distinct(labels: list[str]) -> Any:
    """The labels; or their numbers, should joining several columns have made two alike."""
    return np.array(labels, object) if len(set(labels)) == len(labels) else np.arange(len(labels))


def _rows(result: Consensus, column: Column, level: float) -> list[Row]:
    """What is reported of each group, or of the one sample."""
    codes = np.zeros(column.values.size, np.int64) if column.groups is None else column.groups
    present, codes = np.unique(codes, return_inverse=True)
    batch, _ = Table(column.values, None, codes, None, present.size).gathered()
    frame = result.to_frame(level)
    frame.insert(1, "skipped", batch.lengths() - frame["n"].to_numpy())
    with np.errstate(all="ignore"):
        frame["mean"] = batch.totals(np.nan_to_num(batch.values)) / batch.sizes()
    frame["median"] = batch.medians()
    if column.groups is not None:
        frame.insert(0, "group", [column.labels[code] for code in present])
    rows: list[Any] = frame.to_dict("records")
    if column.errors is not None:
        for row in rows:
            row["discounted"] = []
        for i in np.flatnonzero(result.discounted()).tolist():
            source = (
                {}
                if column.sources is None
                else {"source": column.sources.names[column.sources.codes[i]]}
            )
            rows[codes[i]]["discounted"].append({"row": i + 1, "value": column.values[i], **source})
    return rows


def _warnings(row: Row) -> list[str]:
    return [] if row["n"] else ["the group has no numbers"]


def _rounded(row: Row) -> Row:
    """The row's numbers as text, to the third digit of the interval's length."""
    length = row["ci_high"] - row["ci_low"]
    texts = {
        key: to_scale(value, length) if math.isfinite(value) else "-"
        for key, value in row.items()
        if isinstance(value, float)
    }
    span = f"{texts['ci_low']} to {texts['ci_high']}"
    return texts | {
        "span": "unbounded (too few values)" if length == math.inf else span if row["n"] else "-"
    }


def _summary(row: Row, column: Column, interval: str) -> list[list[str]]:
    texts = _rounded(row)
    table = [
        ["column", printable(files.title(column))],
        ["estimate", texts["mu"]],
        [interval, texts["span"]],
        ["rows", f"{row['n']:,} used, {row['skipped']:,} skipped"],
    ]
    if "chi2" not in row:
        return [*table, ["mean", texts["mean"]], ["median", texts["median"]]]
    table += [
        ["weighted mean", f"{texts['weighted_mean']} +/- {texts['weighted_error']}"],
        ["median", texts["median"]],
    ]
    if row["dof"]:
        p = row["p_value"]
        verdict = (
            "too small for"
            if p < _UNLIKELY
            else "too large for"
            if p > 1 - _UNLIKELY
            else "consistent with"
        )
        table += [
            [
                "chi2/dof",
                f"{row['chi2']:.1f}/{row['dof']}, p = {p:.2g}: errors {verdict} the scatter",
            ],
            ["Birge ratio", f"{row['birge_ratio']:.2f}"],
        ]
    names = [
        f"{item['value']:.15g} ({item.get('source', 'row ' + str(item['row']))})"
        for item in row["discounted"]
    ]
    more = f" and {len(names) - _LISTED} more" * (len(names) > _LISTED)
    return [*table, ["discounted", printable(", ".join(names[:_LISTED])) + more or "none"]]


def _by_group(rows: list[Row], interval: str) -> list[list[str]]:
    barred = "chi2" in rows[0]
    extra = (
        ["weighted mean", "median", "Birge ratio", "discounted"] if barred else ["mean", "median"]
    )
    table = [["group", "n", "skipped", "estimate", interval, *extra]]
    for row in rows:
        texts = _rounded(row)
        cells = [
            printable(row["group"] or '""'),
            str(row["n"]),
            str(row["skipped"]),
            texts["mu"],
            texts["span"],
        ]
        cells += [texts["weighted_mean" if barred else "mean"], texts["median"]]
        if barred:
            cells += [
                f"{row['birge_ratio']:.2f}" if row["dof"] else "-",
                str(len(row["discounted"])),
            ]
        table.append(cells)
    return table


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
    from .._average.forest import inches
    from .._runtime.drawing import literal
    from .pictures import save_axes

    def draw(ax: Any) -> None:
        result.plot(ax, confidence_level=args.confidence).set_xlabel(literal(files.title(column)))

    save_axes(args.plot, inches(result.n if result.groups is None else result.groups.size), draw)
