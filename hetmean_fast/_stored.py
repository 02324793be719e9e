"""Version numbers on saved results, so that later releases can read or migrate them."""

from typing import Any

FORMAT_VERSION = 1


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, **state}


def unstamped(state: dict[str, Any]) -> dict[str, Any]:
    if (version := state["format_version"]) > FORMAT_VERSION:
        raise ValueError(f"this result was saved in format {version}; upgrade hetmean_fast")
    return {name: value for name, value in state.items() if name != "format_version"}
