"""Saved results: plain values, with a version so that later releases can read them."""

import math
from typing import Any

import numpy as np

FORMAT_VERSION = 1


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, **state}


def unstamped(state: dict[str, Any]) -> dict[str, Any]:
    if (version := state["format_version"]) > FORMAT_VERSION:
        raise ValueError(f"this result was saved in format {version}; upgrade hetmean_fast")
    return {name: value for name, value in state.items() if name != "format_version"}


def plain(value: Any) -> Any:
    """`value` in types that strict JSON can hold."""
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray):
        return [plain(item) for item in value.tolist()]
    return None if isinstance(value, float) and not math.isfinite(value) else value
