"""The tables that a running campaign takes, checked in full before anything is changed."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from caws_dist.campaign.ledger import AssignmentState, Ledger
from caws_dist.campaign.state import CampaignState, Settings
from caws_dist.campaign.workers import StoredWorkers
from caws_dist.core import limits
from caws_dist.core.arrays import Array
from caws_dist.core.errors import InputError
from caws_dist.core.options import Reading
from caws_dist.population import worker_table
from caws_dist.population.contexts import encode
from caws_dist.tables import header
from caws_dist.tables.header import Role
from caws_dist.tables.reading import read_table
from caws_dist.tables.table import Table

ASSIGNMENT = Role("assignment", ("assignment_id",))
UNAPPLIED = "Nothing was applied."


def _is_table(source: Any) -> bool:
    return isinstance(source, str | os.PathLike | pl.DataFrame | pl.LazyFrame) or hasattr(source, "columns")


def _column(role: str, values: list[Any]) -> pl.Series:
    """Plain numbers stay numbers, which spares them the slow rules for text."""
    if role != "id" and all(type(value) in (int, float) and abs(value) < 2**53 for value in values):
        return pl.Series(role, values, pl.Float64)
    return pl.Series(role, [str(value) for value in values], pl.String)


def _listed(name: str, **columns: Iterable[Any]) -> Table:
    """Values from Python, as a table."""
    try:
        cells = {role: list(values) for role, values in columns.items()}
    except TypeError:
        raise InputError(f"{name}: expected a list, a path or a data frame. Pass one.") from None
    frame = pl.DataFrame([_column(role, values) for role, values in cells.items()])
    return Table(name, frame, {role: role for role in columns}, lambda row: f"item {row + 1}", decimal=".")


def result_roles(reading: Reading) -> list[Role]:
    return [ASSIGNMENT, worker_table.reward_role(reading), Role("worker", is_text=True)]


def read_results(source: Any, reading: Reading) -> Table:
    if isinstance(source, Mapping):
        table = _listed("the results", assignment=source.keys(), reward=source.values())
        table.shares("reward")  # only in a table does a blank mean "not yet"
        return table
    table = read_table(source, result_roles(reading), reading)
    worker_table.require_no_price(table)
    return table


def read_assignments(source: Any, reading: Reading) -> Table:
    return (
        read_table(source, [ASSIGNMENT], reading)
        if _is_table(source)
        else _listed("the assignments", assignment=source)
    )


def read_workers(source: Any, settings: Settings, reading: Reading) -> Table:
    """A table with ids, or a list of them."""
    if not _is_table(source):
        return _listed("the workers", id=source)
    roles = worker_table.worker_roles(reading)
    known = [role._replace(known_as=settings.columns.get(role.name)) for role in roles]
    return read_table(source, known, reading)


def ledger_rows(table: Table, ledger: Ledger) -> Array:
    """The ledger row of each assignment in a table."""
    column = table.column("assignment", "Use the table that ask wrote.")
    numbers = table.numbers(column)
    known = (numbers >= 1) & (numbers <= ledger.size) & (numbers % 1 == 0)
    rows = np.where(known, numbers - 1, 0).astype(np.int64)
    known[known] = ledger.rows["state"][rows[known]] != AssignmentState.PAST
    table.forbid(~known, column, f"is not an assignment of this campaign. Correct it. {UNAPPLIED}")
    return rows


def new_results(table: Table, state: CampaignState) -> tuple[Array, Array]:
    """The ledger rows, ascending, and rewards of the results not yet told."""
    rows, column = (
        ledger_rows(table, state.ledger),
        table.column("reward", "Add it, or name it with --reward-column."),
    )
    rewards, entries = table.shares(column, missing_ok=True), state.ledger.rows[rows]
    given = ~np.isnan(rewards)
    if blank := np.count_nonzero(~given):
        table.notes.append(f"{blank:,} rows without a reward are left as they are")
    cancelled = given & (entries["state"] == AssignmentState.CANCELLED)
    table.forbid(cancelled, table.roles["assignment"], f"was cancelled. Leave its row out. {UNAPPLIED}")
    if "worker" in table.roles:
        _check_workers(table, state.workers.ids.gather(entries["worker"]))

    places = np.flatnonzero(given)
    distinct, first, same = np.unique(rows[places], return_index=True, return_inverse=True)
    known = np.where(
        entries["state"][places] == AssignmentState.TOLD, entries["reward"][places], rewards[places][first][same]
    )
    for at in np.flatnonzero(rewards[places] != known)[:1]:
        cause = f"conflicts with the reward {known[at]:.15g} already given for assignment {rows[places[at]] + 1}."
        table.refuse(int(places[at]), column, f"{cause} Correct it, or leave the row out. {UNAPPLIED}")
    fresh = entries["state"][places][first] == AssignmentState.PENDING
    return distinct[fresh], rewards[places][first][fresh]


def _check_workers(table: Table, expected: pl.Series) -> None:
    """Catches the results of another campaign. Spreadsheets rewrite ids that look like numbers or dates."""
    found = table.text(table.roles["worker"])
    as_number = found.cast(pl.Float64, strict=False), expected.cast(pl.Float64, strict=False)
    alike = ((as_number[0] - as_number[1]).abs() <= 0.01 * as_number[1].abs() * (as_number[1].abs() >= 1e11)).fill_null(
        False
    )
    cause = "is not this assignment's worker. Correct the row, or remove the worker column."
    table.forbid((found != expected) & ~alike, table.roles["worker"], f"{cause} {UNAPPLIED}")


def _ids(table: Table) -> pl.Series:
    return table.text(table.column("id", "Add it, or name it with --id-column."))


def worker_numbers(table: Table, stored: StoredWorkers) -> Array:
    """The number of each worker in a table."""
    rows = worker_table.rows_of(stored.ids, _ids(table))
    table.forbid(
        rows < 0, table.roles["id"], f"is not a worker of this campaign. Correct it, or add the worker. {UNAPPLIED}"
    )
    return rows


def new_workers(table: Table, settings: Settings, reading: Reading, stored: StoredWorkers | None) -> StoredWorkers:
    worker_table.require_rows(table)
    ids = worker_table.read_ids(table, reading, len(stored) if stored else 0)
    column = table.roles.get("id", table.frame.columns[0])
    worker_table.require_distinct(table, ids)
    table.forbid(ids.str.contains("\0", literal=True), column, "holds a null character. Remove it.")
    if stored is not None:
        table.forbid(
            worker_table.rows_of(stored.ids, ids) >= 0, column, f"is in the campaign already. Use update. {UNAPPLIED}"
        )
    flat = {
        name: value
        for name, value in settings.flat.items()
        if name not in table.roles and getattr(reading, name) is None
    }
    cost, capacity = worker_table.read_terms(table, reading.model_copy(update=flat))
    return StoredWorkers(
        ids, np.array(cost), capacity.astype(np.int32), np.zeros(len(ids), bool), encode(table, settings.contexts)
    )


def past_outcomes(table: Table, stored: StoredWorkers) -> tuple[Array, Array]:
    workers, rewards = worker_table.read_outcomes(table)
    rows = worker_table.rows_of(stored.ids, workers)
    table.forbid(rows < 0, table.roles["worker"], worker_table.UNKNOWN_WORKER)
    return rows, rewards


def apply_update(table: Table, state: CampaignState) -> Array:
    """Set the costs, capacities and contexts that a table gives; an empty cell changes nothing."""
    stored, rows = state.workers, worker_numbers(table, state.workers)
    worker_table.require_distinct(table, _ids(table))
    columns, used, axis = ({header.plain(name): name for name in table.frame.columns}, set(table.roles.values()), 0)
    if column := table.roles.get("cost"):
        values = table.numbers(column, missing_ok=True)
        given = ~np.isnan(values)
        stored.cost[rows[given]] = worker_table.to_costs(table, column, np.where(given, values, 1))[given]
    if column := table.roles.get("capacity"):
        values = table.wholes(column, limits.MAX_CAPACITY, missing_ok=True)
        taken = state.ledger.charges(len(stored), state.ledger.size)[1][rows]
        table.forbid(
            values < taken,
            column,
            f"is under the assignments made already. Raise it, or retire the worker. {UNAPPLIED}",
        )
        stored.capacity[rows[~np.isnan(values)]] = values[~np.isnan(values)]
    for context in state.settings.contexts:
        axes, axis = slice(axis, axis + len(context.names)), axis + len(context.names)
        if column := columns.get(header.plain(context.column)):
            given = ~table.spelled(column).missing.to_numpy()
            stored.contexts[rows[given], axes] = encode(table, [context], count_missing=False)[given]
            used.add(column)
    if used <= {table.roles["id"], table.roles.get("ability")}:
        names = ", ".join(["cost", "capacity", *(context.column for context in state.settings.contexts)])
        raise InputError(f"{table.name}: there is nothing to update. Add one of the columns {names}.")
    if ignored := [name for name in table.frame.columns if name not in used]:
        table.notes.append(f"not used: {', '.join(ignored)}")
    return rows
