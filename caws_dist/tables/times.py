"""Dates and times as people and platforms write them."""

import polars as pl

_YEAR_LAST = r"^(\d\d?)([./])(\d\d?)[./](\d{4})"
_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?"
_STAMP = rf"^(?:(\d{{4}})[-/](\d\d?)[-/](\d\d?)[T ]+)?{_CLOCK}\s*(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?$"


def _year_first(text: pl.Series) -> pl.Series:
    """Rewrite dates that end in the year, if the column shows whether the day or the month comes first."""
    fields = text.str.extract_groups(_YEAR_LAST).struct.unnest()
    first, second = (bool((fields[group].cast(pl.Int64) > 12).any()) for group in "13")
    if first or (fields["2"] == ".").any():
        return text.str.replace(_YEAR_LAST, "${4}-${3}-${1}")
    return text.str.replace(_YEAR_LAST, "${4}-${1}-${3}") if second else text


def seconds(cells: pl.Series) -> pl.Series:
    """Dates with a time, times of day or Unix times, as seconds; null for anything else. No zone means UTC."""
    if cells.dtype == pl.Datetime:
        return cells.dt.epoch("ms") / 1000
    distinct = cells.unique()  # a few thousand, among millions of fixes
    text = _year_first(distinct.cast(pl.String))
    parts = text.str.extract_groups(_STAMP).struct.unnest()

    def part(group: int) -> pl.Series:
        return parts[str(group)].cast(pl.Float64)

    dates = (parts["1"] + "-" + parts["2"] + "-" + parts["3"]).str.to_date("%Y-%m-%d", strict=False)
    day = dates.cast(pl.Float64).set(parts["1"].is_null(), 0)
    zone = (part(8) * 3600 + part(9).fill_null(0) * 60).fill_null(0) * (
        1 - 2 * (parts["7"] == "-").fill_null(False).cast(pl.Float64)
    )
    stamp = day * 86400 + part(4) * 3600 + part(5) * 60 + part(6).fill_null(0) - zone
    stamp = stamp.set(((part(4) > 24) | (part(5) > 59) | (part(6) > 61)).fill_null(False), None)
    unix = text.cast(pl.Float64, strict=False)
    unix = (unix / 1000).zip_with((unix > 1e11).fill_null(False), unix)  # milliseconds
    return cells.replace_strict(distinct, stamp.fill_null(unix.set((~unix.is_finite()).fill_null(False), None)))
