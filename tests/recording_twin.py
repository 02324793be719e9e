"""The reading of how a sample was recorded, in plain NumPy. A clump is x[a:b], of sorted x."""

from itertools import pairwise

import numpy as np
from scipy.special import xlogy


def radius_of(x):
    return np.sort(np.abs(x - np.median(x)))[x.size // 2]


def beside(x, a, b):
    """The gaps below and above."""
    padded = np.r_[-np.inf, x, np.inf]
    return np.array([padded[a + 1] - padded[a], padded[b + 1] - padded[b]])


def cut(x, tolerance):
    """The clumps between the gaps above `tolerance`."""
    edges = [0, *np.flatnonzero(np.diff(x) > tolerance) + 1, x.size]
    return list(pairwise(edges)) if x.size else []


def around(x, rank, tolerance):
    return next((a, b) for a, b in cut(x, tolerance) if a <= rank < b)


def isolation(x, a, b):
    return beside(x, a, b).min() / np.ptp(x[a:b])


def gaps_within(x, a, b):
    return np.unique(x[a:b]).size - 1


def is_between_steps(x, a, b):
    return beside(x, a, b).max() < 1.02 * beside(x, a, b).min()


def may_be_false(x, a, b):
    stepped = b - a <= 0.75 * x.size and is_between_steps(x, a, b)
    needed = 30 if stepped else 1e4 if 2 * np.unique(x[a:b]).size <= b - a else 1e7
    return 2 * (b - a) <= x.size or needed < isolation(x, a, b) < np.inf


def tolerance_of(x, a, b):
    return beside(x, a, b).min() * isolation(x, a, b) ** -0.5


def band_start(x, deviations):
    reach = deviations * np.sqrt(x.size)
    edge = int(max(x.size / 2 - reach, 0))
    beyond = min(np.sum(x < x[edge]), np.sum(x > x[-1 - edge]))
    return int(max(beyond - reach, 0)) if beyond < edge else edge


def suspects(x, band):
    """The majority, and the most striking clump around the shortest window of each size."""
    n, middle, radius = x.size, np.median(x), radius_of(x)
    level = 4 * radius or 30 * np.abs(x - middle)[x != middle].min(initial=np.inf)
    a, b = around(x, n // 2, level)
    if x[a] < x[b - 1] and may_be_false(x, a, b):
        yield a, b
    for k in 2 ** np.arange(int(np.log2((n - 1) // 2)) + 1):
        edge = max(band - k, 0)
        starts = np.arange(edge, n - k - edge, (k + 3) // 4)
        lows, highs = x[starts], x[starts + k]
        kept = (lows < highs) & (lows - 4 * radius <= middle) & (middle <= highs + 4 * radius)
        if not kept.any():
            continue
        first = starts[kept][(highs - lows)[kept].argmin()]
        window, wider = x[first : first + k + 1], x[max(first - 2 * k, 0) : first + 3 * k + 1]
        denser = k * min(np.diff(wider).mean(), 4 * radius / n) / np.ptp(window)
        if denser <= 2 or k * np.log(denser) <= np.log(n):
            continue
        scores = {}
        for level in np.unique(np.diff(x).clip(np.diff(window).max())):
            a, b = around(x, first, level)
            if 2 * (b - a) > n or gaps_within(x, a, b) >= 8 * k:
                break
            ratio, gaps = isolation(x, a, b), gaps_within(x, a, b)
            scores[a, b] = gaps * np.log1p(ratio)
        if scores and max(scores.values()) > np.log(n) + 2:
            yield max(scores, key=scores.get)


def unexplained(x, a, b, jitter, least=0.0):
    return gaps_within(x, a, b) * np.log(max(jitter / max(np.ptp(x[a:b]), least), 1))


def is_at_a_limit(x, a, b):
    signs = np.sort([a, x.size - b])
    return 10 * signs[0] <= signs[1] > 0 and xlogy(signs, 2 * signs / signs.sum()).sum() > 9.7


def rivalled(x, a, b, low, high):
    def score(c, d):
        places = np.unique(x[low:high]).size
        return gaps_within(x, c, d) * np.log1p(isolation(x, c, d)) - np.log(places)

    clumps = [(c + low, d + low) for c, d in cut(x[low:], tolerance_of(x, a, b))]
    clumps = [(c, d) for c, d in clumps if c < high and (d <= a or c >= b) and x[c] < x[d - 1]]
    clumps = [(c, d) for c, d in clumps if 2 * (d - c) <= x.size]
    clumps = [(c, d) for c, d in clumps if 2 * (b - a) > x.size or not is_at_a_limit(x, c, d)]
    if not (scores := {clump: score(*clump) for clump in clumps if score(*clump) > 0}):
        return 0.0
    c, d = max(scores, key=scores.get)
    own = score(a, b) if 2 * (b - a) <= x.size else np.inf
    evidence = sum(scores.values()) - max(scores[c, d] - own, 0)
    evidence -= unexplained(x, a, b, np.ptp(x[c:d]))
    return min(tolerance_of(x, a, b), tolerance_of(x, c, d)) * (evidence > 7.4 + np.log(x.size))


def misses(gaps, step):
    gaps = gaps[gaps < 99.5 * step]
    steps = (gaps / step).round()
    worst = np.abs(gaps - steps * gaps.sum() / steps.sum()).max() if gaps.size else 0.0
    return gaps.size, max(worst, 1e-9 * step)


def lattice(x, a, b, tolerance):
    """The evidence, step and jitter of the best lattice through a clump and its neighbours."""
    lower = [x[c:d] for c, d in cut(x[:a], tolerance)][::-1][:8]
    upper = [x[b:][c:d] for c, d in cut(x[b:], tolerance)][:8]
    sides = [[(c[0] + c[-1]) / 2 for c in [x[a:b], *side]] for side in (lower, upper)]
    gaps = np.array([abs(s[i + 1] - s[i]) for i in range(8) for s in sides if i + 1 < len(s)])
    spans, best = np.array([0, *map(np.ptp, lower + upper)]), (0.0, 0.0, 0.0)
    for parts in range(1, 13 if gaps.size > 1 else 0):
        length, steps = gaps.min() / parts, 1
        for gap in gaps:
            if (ratio := gap * steps / length) < 99.5:
                if abs(ratio - round(ratio)) > 0.25:
                    break
                length, steps = length + gap, steps + round(ratio)
        else:
            count, jitter = misses(gaps, step := length / steps)
            jitter = max(jitter, spans.max(), np.ptp(x[a:b]))
            others, theirs = misses(gaps[bool(lower) + bool(upper) :], step)
            evidence = (count - 1 + np.count_nonzero(spans)) * np.log(step / jitter / 2)
            if 2 * jitter < step and (others < 2 or jitter < 1000 * max(theirs, spans.max())):
                best = max(best, (evidence - 2 * np.log(parts), step, jitter))
    return best


def false_clumps(x, a, b):
    """The clumps that go if this one is condemned."""
    if is_at_a_limit(x, a, b) and 2 * np.ptp(x[a:b]) < radius_of(x):
        return [(a, b)]
    digits = 2 * (b - a) > x.size and np.ptp(x[a:b]) <= 3e-13 * abs(x[a])
    reach, middle = 4 * max(radius_of(x), beside(x, a, b).min()), np.median(x)
    low = min(np.searchsorted(x, middle - reach), a)
    high = max(np.searchsorted(x, middle + reach, "right"), b)
    tolerance = tolerance_of(x, a, b) if digits else rivalled(x, a, b, low, high)
    if not tolerance and (2 * (b - a) <= x.size or np.unique(np.r_[x[:a], x[b:]]).size > 2):
        evidence, step, jitter = lattice(x, a, b, tolerance_of(x, a, b))
        evidence -= unexplained(x, a, b, jitter, 1e-9 * step)
        tolerance = tolerance_of(x, a, b) * (evidence > 7.4 + np.log(x.size))
    return [(c, d) for c, d in cut(x, tolerance) if x[c] < x[d - 1] and may_be_false(x, c, d)]


def tied(x, deviations=2.5):
    """The sample, with each clump that the recording made as a run of its mean."""
    x = np.array(x)
    band = band_start(x, deviations)
    while x.size > 2:
        least, radius = np.diff(np.unique(x)).min(initial=np.inf), radius_of(x)
        if least > radius / 8 > 0 and np.ptp(x) <= 1e4 * radius:
            break
        found = (false_clumps(x, *clump) for clump in suspects(x, band))
        if not (clumps := next(filter(None, found), None)):
            break
        for a, b in clumps:
            x[a:b] = x[a] + (x[a:b] - x[a]).mean()
    return x


def spikes(x):
    """The spacing of the heaps, and the value that towers over all others."""
    values, counts = np.unique(x, return_counts=True)
    sides = np.array([np.r_[0, counts[:-1]], np.r_[counts[1:], 0]])
    usual = sides.sum(0) / np.maximum((sides > 0).sum(0), 1)
    excess = (np.sqrt(counts) - np.sqrt(usual)) * (counts > sides.max(0))
    needed = np.sqrt(3 / 8) * (np.sqrt(2 * np.log(max(np.sum(counts > 1), 1))) + 0.5)
    if (heaps := values[excess > max(needed, excess.max() / 4)]).size > 1:
        return np.diff(heaps).min(), np.nan
    top = counts.argmax()
    least = max(3 * sides[:, top].max(), 2 * np.sort(np.r_[0, counts])[-2], 0.75 * np.log(x.size))
    return 0.0, values[top] if counts[top] > least and excess[top] > needed else np.nan


def widths(x):
    """Each value's width, and the value that repeats like a code."""
    n, middle, radius, runs = x.size, np.median(x), radius_of(x), cut(x, 0)
    counts, out = np.array([0, *(b - a for a, b in runs), 0]), np.zeros(n)
    if len(runs) == n:
        return out, np.nan
    if radius == 0:
        i = runs.index(run := around(x, n // 2, 0)) + 1
        if is_between_steps(x, *run) and 2 * (counts[i - 1] + counts[i + 1]) >= n - counts[i]:
            return np.repeat(counts > 1, counts) * beside(x, *run).mean(), np.nan
        return out, middle
    heaps, code = spikes(x[(middle - 12 * radius <= x) & (x <= middle + 12 * radius)])
    for (a, b), below, above in zip(runs, counts[:-2], counts[2:], strict=True):
        if (count := b - a) == 1:
            continue
        distances, excess = np.sort(np.abs(x - x[a]))[count - 1 :], count // max(below, above)
        others = below + above + np.array([0, count * (2 * count + below + above <= n)])
        shares = distances[others] / radius * n / (2 * others)
        crowded = ((shares < 1) & (others * (shares - 1 - np.log(shares)) > 4)).any()
        rounded, rare = lattice(x, a, b, 0)[0] > 7.4 + np.log(16), n - len(runs) < 0.1 * n
        if excess < 2 or (crowded and rounded):
            factor, code = 1, np.nan if x[a] == code else code
        else:
            factor = np.inf if rare and not rounded else excess**2 // 2
        step = min(max(distances[min(count, below + above)], heaps), 2 * radius)
        out[a:b] = min(step * factor, 3 * radius)
    return out, code


def spread(x, widths):
    out = np.array(x)
    for a, b in cut(x, 0):
        gaps, count = beside(x, a, b), b - a
        sides = np.where((widths[a] < gaps * 2**0.5) & (gaps < widths[a] * 2**0.5), gaps, widths[a])
        places = (2 * np.arange(count) + 1 - count) / (2 * count + 2**0.5 - 1)
        out[a:b] += places * np.where(places < 0, *sides)
    return np.sort(out)
