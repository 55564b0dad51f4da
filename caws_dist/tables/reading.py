"""Open any table: delimited text, a spreadsheet, Parquet, JSON Lines or a data frame; gzipped or not."""

import io
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from caws_dist.core import limits
from caws_dist.core.errors import InputError
from caws_dist.core.options import Reading
from caws_dist.tables import header
from caws_dist.tables.decoding import decode, read_bytes
from caws_dist.tables.delimited import read_delimited
from caws_dist.tables.header import Role
from caws_dist.tables.table import Table

PARQUET = b"PAR1"
_SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt", "合计", "总计")


def parquet_files(path: Path) -> list[Path]:
    """The file itself if it is plain Parquet, a folder's Parquet files in order of name, or none."""
    if path.is_dir():
        found = sorted(p for p in path.rglob("*") if p.suffix in (".parquet", ".pq") and p.name[0] not in "._")
        if not found:
            raise InputError(f"{path}: this folder holds no Parquet files. Name a file in it.")
        return found
    if read_bytes(path, 4) != PARQUET:
        return []
    with path.open("rb") as file:
        return [path] if file.read(4) == PARQUET else []


def scan_parquet(files: Sequence[Path]) -> pl.LazyFrame:
    return pl.scan_parquet([file.resolve() for file in files], glob=False)


def from_frame(frame: pl.DataFrame, name: str, roles: Sequence[Role], reading: Reading) -> Table:
    """A table of typed columns."""
    frame = frame.rename(dict(zip(frame.columns, header.column_names(frame.columns, name), strict=True)))
    frame = frame.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))
    return Table(name, frame, header.assign_roles(frame.columns, roles, name), decimal=reading.decimal)


def _from_pandas(frame: Any, name: str) -> pl.DataFrame:
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    columns = {}
    for i, column in enumerate(header.column_names([str(c) for c in frame.columns], name)):
        cells = frame.iloc[:, i]
        columns[column] = pl.from_pandas(cells.astype("string") if cells.dtype == object else cells)
    return pl.DataFrame(columns)


def _read_spreadsheet(path: Path, roles: Sequence[Role], reading: Reading) -> Table:
    import fastexcel

    try:
        book = fastexcel.read_excel(read_bytes(path))
        if reading.sheet is not None and reading.sheet not in book.sheet_names:
            raise InputError(f'{path}: no sheet is called "{reading.sheet}". It has: {", ".join(book.sheet_names)}.')
        heads = {}
        for sheet in [reading.sheet] if reading.sheet else book.sheet_names:
            loaded = book.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=header.SEARCHED_ROWS, dtypes="string")
            heads[sheet] = [[cell or "" for cell in row] for row in loaded.to_polars().rows()]
        merit = {s: max((header.recognised(row, roles) for row in rows), default=-1) for s, rows in heads.items()}
        best = [sheet for sheet in heads if merit[sheet] == max(merit.values())]
        if len(best) > 1:
            raise InputError(f"{path}: the table could be in the sheets {', '.join(best)}. Name one with --sheet.")
        top = header.find_header(heads[best[0]], roles)
        # Typed cells, since the text of a number is cut to nine decimals.
        frame = book.load_sheet(best[0], header_row=None, skip_rows=top + 1, schema_sample_rows=None).to_polars()
    except fastexcel.FastExcelError as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{path}: not a readable spreadsheet ({cause}). Save it again, or as CSV.") from None
    if not frame.width:
        raise InputError(f"{path}: the sheet has no rows under its header. Add some.")
    frame.columns = header.column_names(heads[best[0]][top], str(path))
    filled = frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    rows = filled.arg_true()
    table = from_frame(frame.filter(filled), str(path), roles, reading)
    table.locate = lambda row: f'sheet "{best[0]}", row {rows[row] + top + 2}'
    if len(heads) > 1:
        table.notes.append(f'sheet "{best[0]}"')
    return table


def _read_json(path: Path, roles: Sequence[Role], reading: Reading) -> Table:
    text, notes = decode(read_bytes(path), str(path), reading.encoding)
    # Numbers stay as written, since some are ids.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    records, places, at, line = [], [], 0, 1
    while (start := _next_value(text, at)) < len(text):
        line += text.count("\n", at, start)
        try:
            value, at = decoder.raw_decode(text, start)
        except (json.JSONDecodeError, RecursionError) as error:
            cause = getattr(error, "msg", "nested too deeply")
            raise InputError(
                f"{path}, line {getattr(error, 'lineno', line)}: not JSON ({cause}). Correct it."
            ) from None
        if not isinstance(value, dict):
            raise InputError(f"{path}, line {line}: not a JSON object. Write one object a row.")
        records.append(value)
        places.append(line)
        line += text.count("\n", start, at)
    names = list(dict.fromkeys(key for record in records for key in record))
    cells = {key: [None if (v := record.get(key)) is None else str(v) for record in records] for key in names}
    table = from_frame(pl.DataFrame(cells, schema=dict.fromkeys(names, pl.String)), str(path), roles, reading)
    table.locate, table.notes = lambda row: f"line {places[row]}", notes
    return table


def _next_value(text: str, at: int) -> int:
    """Skip what lies between objects, in JSON Lines or in one array of them."""
    while at < len(text) and text[at] in " \t\n,[]":
        at += 1
    return at


def _read_parquet(path: Path, files: Sequence[Path]) -> pl.DataFrame:
    try:
        if not files:
            return pl.read_parquet(io.BytesIO(read_bytes(path)))
        lazy = scan_parquet(files)
        rows = lazy.select(pl.len()).collect().item()
        size = 16 * rows * len(lazy.collect_schema())
        limits.require_memory(size, f"{path}: its {rows:,} rows", "Use --shards on a cluster.")
        return lazy.collect()
    except (pl.exceptions.PolarsError, OSError) as error:
        raise unreadable_parquet(path, error) from None


def unreadable_parquet(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: not readable as one Parquet table ({str(error).splitlines()[0]}). Write it again.")


def _read_file(path: Path, roles: Sequence[Role], reading: Reading, *, headed: bool) -> Table:
    files = parquet_files(path)
    start = PARQUET if files else read_bytes(path, 1 << 16)
    if start.startswith(PARQUET):
        return from_frame(_read_parquet(path, files), str(path), roles, reading)
    if start.startswith(_SPREADSHEETS):
        return _without_total(_read_spreadsheet(path, roles, reading))
    if start[:4096].translate(None, b"\0\xef\xbb\xbf\xfe\xff \t\r\n").startswith((b"{", b"[{")):
        return _read_json(path, roles, reading)
    return _without_total(read_delimited(path, start, roles, reading, headed=headed))


def _without_total(table: Table) -> Table:
    column = table.roles.get("id") or table.roles.get("worker") or table.roles.get("assignment")
    if column and len(table) > 1 and str(table.frame[column][-1]).strip(": ").lower() in _TOTALS:
        table.notes.append(f"{table.locate(len(table) - 1)} is a total, and is left out")
        table.frame = table.frame.head(-1)
    return table


def read_table(source: Any, roles: Sequence[Role], reading: Reading, *, headed: bool = True) -> Table:
    """Read a path, or a pandas or Polars frame, and find the columns that play `roles`."""
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise InputError(f"{path}: a pipe or device cannot be read as a table. Save it to a file first.")
        table = _read_file(path, roles, reading, headed=headed)
    elif isinstance(source, pl.DataFrame | pl.LazyFrame):
        table = from_frame(source.lazy().collect(), "the data frame", roles, reading)
    elif hasattr(source, "iloc") and hasattr(source, "columns"):
        table = from_frame(_from_pandas(source, "the data frame"), "the data frame", roles, reading)
    else:
        raise InputError(f"A {type(source).__name__} is not a table. Pass a path, or a pandas or Polars frame.")
    table.notes += table.renamed()
    return table
