"""Dates and time spans as NumPy has them: in UTC, with any time zone kept beside them."""

from dataclasses import dataclass
from datetime import date, timedelta, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .libraries import is_pandas


@dataclass(frozen=True)
class Zone:
    tz: tzinfo

    def __str__(self) -> str:
        return f"the time zone {self.tz}"

    def localised(self, utc: Any) -> Any:
        """A Timestamp, a DatetimeIndex, or in more dimensions an array of Timestamps."""
        import pandas as pd

        times = pd.DatetimeIndex(np.ravel(utc), tz="UTC").tz_convert(self.tz)
        return times if np.ndim(utc) == 1 else times.to_numpy(object).reshape(np.shape(utc))[()]


def in_utc(data: Any) -> tuple[Any, Zone | None]:
    """A pandas column without its time zone, and the zone. Anything else is left as it is."""
    if (tz := getattr(getattr(data, "dtype", None), "tz", None)) is None:
        return data, None
    return (data.dt if is_pandas(data) else data).tz_convert(None), Zone(tz)


def from_objects(items: NDArray[Any], name: str) -> tuple[NDArray[Any], Zone | None]:
    """An array of Python's or pandas' dates or time spans as NumPy's. Others are left alone."""
    if not any(issubclass(kind, date | timedelta) for kind in set(map(type, items.flat))):
        return items, None
    import pandas as pd

    known = items[~pd.isna(items)]
    spans = all(isinstance(item, timedelta | np.timedelta64) for item in known)
    if not (spans or all(isinstance(item, date | np.datetime64) for item in known)):
        return items, None
    if spans and known.size:
        return pd.to_timedelta(items.ravel()).to_numpy().reshape(items.shape), None
    zones: list[Any] = [getattr(item, "tzinfo", None) for item in known]
    if 0 < zones.count(None) < len(zones):
        raise ValueError(f"{name} mixes dates with and without a time zone")
    utc = pd.to_datetime(items.ravel(), utc=True).tz_convert(None).to_numpy()
    return utc.reshape(items.shape), Zone(zones[0]) if any(zones) else None
