"""What the benchmarks cover, and how their tables get into the manual."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
SCENARIOS = ("equal", "signals-sqrt", "three-point", "quadratic")
SIZES = tuple(10**power for power in range(2, 8))
GLOBAL_SIZES = (30, 100, 1000, 10**4, 10**6)
AVERAGE_SIZES = (3, 5, 9, 30, 50, 100, 300, 1000, 10**4, 10**6)
CALL_SIZES = (5, 30, 100)
NOISES = (
    "equal",
    "student-3",
    "cauchy",
    "quadratic",
    "signals-sqrt",
    "three-point",
    "needle",
    "six-decades",
)
REGRESSION_SIZES = ((200, 2), (2000, 5), (6000, 100), (10**6, 10))
POOLS = {
    "small": "9 × 512 × 512, float32",
    "counts": "the same, of photon counts in uint16",
    "unequal": "the same, of unequal frames in float64",
    "vectors": "100,000 vectors of three",
}
FIRST_CALLS = {
    "`average`": "hm.average(x)",
    "`combine` with errors, and its repr": "repr(hm.combine(x[:9], errors=1.0))",
    "`fit` and its interval": "hm.fit(x).confidence_interval()",
    "`regress`": "hm.regress(np.arange(100), x).summary()",
    "`fit_many` on 5,000 samples": "hm.fit_many(np.tile(x, (5000, 1)))",
    '`warmup("all")`': "hm.warmup('all')",
}
STUDIES = {"light": ("eb", "average", "median"), "default": ("eb", "median", "known-g")}
FILES = {
    "full": "one column, 17 digits",
    "rounded": "two columns, 4 decimals",
    "groups": "the same, `--by` 20 groups",
}


def figure(value):
    return f"{value:.2f}" if value >= 0.095 else f"{value:.1g}"


def markdown(header, rows):
    return "\n".join(
        f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows)
    )


def insert(page, blocks):
    """Replace the text between <!-- name --> and <!-- /name --> in a page, for each block."""
    text = (DOCS / page).read_text(encoding="utf-8")
    for name, content in blocks.items():
        if not (found := re.search(f"(?<=<!-- {name} -->).*(?=<!-- /{name} -->)", text, re.DOTALL)):
            raise ValueError(f"{page} has no block named {name}")
        text = f"{text[: found.start()]}\n{content}\n{text[found.end() :]}"
    (DOCS / page).write_text(text, encoding="utf-8")
