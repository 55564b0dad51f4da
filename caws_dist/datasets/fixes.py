"""GPS fixes, from the known trace formats or from named columns."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from caws_dist.core.errors import InputError
from caws_dist.core.options import Checked, Reading
from caws_dist.tables.decoding import read_bytes
from caws_dist.tables.header import Role
from caws_dist.tables.reading import read_table
from caws_dist.tables.table import Table
from caws_dist.tables.times import seconds

# The role of each column, for the formats that have no header.
LAYOUTS = {
    "t-drive": ("id", "time", "longitude", "latitude"),
    "shenzhen": ("id", "time", "longitude", "latitude", "occupied", "speed"),
    "rome": ("id", "time", "point"),
    "san-francisco": ("latitude", "longitude", "occupied", "time"),
}
_POINT = r"(?i)^POINT\s*\(\s*(\S+)\s+(\S+?)\s*\)$"


class TraceColumns(Checked):
    format: Literal["t-drive", "shenzhen", "rome", "san-francisco"] | None = None
    time_column: str | None = None
    longitude_column: str | None = None
    latitude_column: str | None = None


def trace_roles(columns: TraceColumns, reading: Reading) -> list[Role]:
    vehicles = ("vehicle_num", "vehicle", "vehicle_id", "plate", "taxi", "taxi_id", "cab", "driver_id", "worker")
    return [
        Role("id", vehicles, reading.id_column, "--id-column", is_text=True),
        Role("time", ("stime", "timestamp", "datetime", "gps_time"), columns.time_column, "--time-column"),
        Role("longitude", ("lng", "lon", "long"), columns.longitude_column, "--longitude-column"),
        Role("latitude", ("lat",), columns.latitude_column, "--latitude-column"),
    ]


def _layout(table: Table, named: str | None) -> dict[str, str]:
    """The roles of the columns in a table without a header."""
    first = [str(cell) for cell in table.frame.row(0)]
    if named is None:
        if re.match(_POINT, first[-1]):
            named = "rome"
        elif len(first) >= 4 and ":" in first[1]:
            named = "t-drive" if len(first) == 4 else "shenzhen"
        elif len(first) == 4 and table.delimiter == " ":
            named = "san-francisco"
    needed = [role for role in LAYOUTS.get(named or "", ()) if role != "speed"]
    if not needed or len(first) < len(needed) - (named == "shenzhen"):
        raise InputError(
            f"{table.name}, {table.locate(0)}: this is not a trace in {named or 'a known'} format. Give --format "
            f"({', '.join(LAYOUTS)}), or add a header: id, time, longitude, latitude."
        )
    return dict(zip(needed, table.frame.columns, strict=False))


def fixes_of(table: Table, named: str | None, file_id: str) -> pl.DataFrame:
    """A table's id, time, longitude and latitude. Without an id column, the file is one vehicle's."""
    table.roles = table.roles or _layout(table, named)
    if column := table.roles.get("point"):
        point = table.frame[column].str.extract_groups(_POINT).struct.unnest().cast(pl.Float64, strict=False)
        table.forbid(
            point["1"].is_null() | point["2"].is_null(), column, "is not POINT(latitude longitude). Correct it."
        )
        latitude, longitude = point["1"].to_numpy(), point["2"].to_numpy()
    else:
        latitude, longitude = (
            table.numbers(table.column(role, f"Name it with --{role}-column."), missing_ok=True)
            for role in ("latitude", "longitude")
        )
    column = table.column("time", "Name it with --time-column.")
    time = seconds(table.frame[column])
    table.forbid(time.is_null(), column, "is not a time. Write 2008-02-02 13:30:45, 13:30:45 or Unix seconds.")
    days = table.frame[column].cast(pl.String).cast(pl.Float64, strict=False).to_numpy()
    if ((days > 30_000) & (days < 60_000)).all() and (days % 1).any():
        table.refuse(0, column, "could be seconds or a spreadsheet's day number. Format the column as a date and time.")
    ids = table.text(table.roles["id"]) if "id" in table.roles else pl.Series([file_id]).new_from_index(0, len(table))
    return pl.DataFrame({"id": ids, "time": time, "longitude": longitude, "latitude": latitude})


def _files(path: Path) -> Iterator[Path]:
    # San Francisco's folder also holds _cabs.txt and a README.
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file == path or (file.is_file() and not file.name.lower().startswith(("_", ".", "readme", "license"))):
            yield file


def read_fixes(
    path: Path, columns: TraceColumns, reading: Reading, counts: Counter[str]
) -> tuple[pl.DataFrame, list[str]]:
    """The usable fixes of a file or folder, and notes. `counts` gets what was read and dropped."""
    frames, notes = [], dict[str, None]()
    for file in _files(path):
        table = None
        if read_bytes(file, 1 << 12).strip(b"\xef\xbb\xbf \t\r\n"):
            table = read_table(file, trace_roles(columns, reading), reading, headed=False)
        if table is None or not len(table):
            counts["empty files"] += 1
            continue
        if table.roles and not path.is_dir():
            table.column("id", "Name it with --id-column; or name the folder, if each file is one vehicle's.")
        frames.append(fixes_of(table, columns.format, file.name.partition(".")[0].removeprefix("new_")))
        notes |= dict.fromkeys(table.notes)
    if not frames:
        raise InputError(f"{path}: there are no traces here. Check the path.")
    fixes = pl.concat(frames)
    counts["fixes read"] = len(fixes)
    longitude, latitude = fixes["longitude"].to_numpy(), fixes["latitude"].to_numpy()
    possible = (np.abs(longitude) <= 180) & (np.abs(latitude) <= 90) & (longitude != 0) & (latitude != 0)
    counts["impossible positions dropped"] = int(np.count_nonzero(~possible))
    if 2 * possible.sum() < len(fixes):
        raise InputError(
            f"{path}: most positions are impossible, such as longitude {longitude[~possible][0]}, latitude "
            f"{latitude[~possible][0]}. If the two are swapped, add a header that names them."
        )
    fixes = fixes.filter(possible).unique().sort("id", "time", "longitude", "latitude")
    counts["duplicates dropped"] = int(possible.sum()) - len(fixes)
    return fixes, list(notes)
