"""Which columns of an export hold what."""

import re
from dataclasses import dataclass
from typing import Literal

import polars as pl

from caws_dist.core.errors import InputError
from caws_dist.core.options import Checked, Cost, Names
from caws_dist.tables import header, platforms
from caws_dist.tables.header import Role
from caws_dist.tables.platforms import Platform, column_of
from caws_dist.tables.table import Table

_PRIVATE = re.compile(r"(^|[\W_])(ip|ipaddress|city|e-?mail|emailaddress)([\W_]|$)", re.IGNORECASE)
_FROM_VERDICTS = re.compile("trust|approvalrate|tainted|missed|accuracy")


class AnswerSettings(Checked):
    score: Literal["gold", "agreement", "status"] | None = None
    cost: Cost | None = None
    context: Names | None = None
    worker_column: str | None = None
    task_column: str | None = None
    label_column: str | None = None
    time_column: str | None = None
    known_contexts: tuple[str, ...] = ()  # a campaign's, taken under their own names where the export has them


def header_roles(settings: AnswerSettings) -> list[Role]:
    """Enough for the reader to find the header and the delimiter, and to keep ids as text."""
    names = [name for p in (*platforms.PLATFORMS, platforms.PLAIN) for name in (*p.worker, *p.task, *p.key, *p.label)]
    chosen = filter(None, (settings.worker_column, settings.task_column, settings.label_column))
    return [Role(name, is_text=True) for name in dict.fromkeys(map(header.plain, (*names, *chosen)))]


@dataclass(frozen=True)
class Layout:
    platform: Platform
    roles: dict[str, str]  # worker, task, key, time, status and price, where it has them
    questions: dict[str, str | None]  # each column of labels, with the column of its truth
    contexts: dict[str, str]  # the name to write, and the column


def _questions(table: Table, platform: Platform, roles: dict[str, str], chosen: str | None) -> dict[str, str | None]:
    columns = [column for column in table.frame.columns if column not in roles.values()]
    names = {
        c: found[1]
        for c in columns
        if platform.question and (found := re.fullmatch(platform.question, c, re.IGNORECASE))
    }
    if chosen is not None:
        column = next((c for c in names if names[c] == chosen), None) or header.find_column(
            chosen, table.frame.columns, table.name, "--label-column"
        )
        names = {column: names.get(column, column)}
    elif label := column_of(platform.label, columns):
        names = {label: label}
    truths = {
        c: column_of((platform.truth.format(name),), columns) if platform.truth else None for c, name in names.items()
    }
    if known := {c: truth for c, truth in truths.items() if truth and (table.frame[truth].cast(pl.String) != "").any()}:
        return dict(known)
    if len(truths) > 1 and "task" in roles and platform.has_task_data:
        # Here a task's own data stands beside the answers. Only answers can differ within a task.
        spread = table.frame.group_by(roles["task"]).agg(pl.col(list(truths)).n_unique()).select(list(truths)).max()
        truths = {column: truth for column, truth in truths.items() if (spread[column][0] or 0) > 1} or truths
    return truths


def _contexts(table: Table, platform: Platform, named: tuple[str, ...] | None) -> dict[str, str]:
    columns = table.frame.columns
    if named is None:
        found = list(filter(None, (column_of((name,), columns) for name in platform.contexts)))
    else:
        found = [header.find_column(name, columns, table.name, "--context") for name in named]
    for column in found:
        if _PRIVATE.search(column) or _FROM_VERDICTS.search(header.plain(column)):
            why = "is private" if _PRIVATE.search(column) else "is computed from the verdicts"
            raise InputError(f'{table.name}: "{column}" {why}, and is never a context. Leave it out of --context.')
    taken = ("id", "cost", "capacity", "ability")
    return {f"{c} context" if header.plain(c) in taken else c.lstrip("_"): c for c in found}


def layout_of(table: Table, settings: AnswerSettings) -> Layout:
    """From the first part of a file."""
    columns = table.frame.columns
    platform, roles = platforms.recognise(columns) or platforms.PLAIN, {}
    for role in ("worker", "task", "key", "time", "status", "price"):
        if chosen := getattr(settings, f"{role}_column", None):
            roles[role] = header.find_column(chosen, columns, table.name, f"--{role}-column")
        elif column := column_of(getattr(platform, role), [c for c in columns if c not in roles.values()]):
            roles[role] = column
    if "worker" not in roles:
        known = ", ".join(platform.name for platform in platforms.PLATFORMS)
        raise InputError(
            f"{table.name}: no export of {known}, and no worker column (it has: {', '.join(columns[:12])}). "
            "Name its columns with --worker-column, --task-column and --label-column."
        )
    questions = _questions(table, platform, roles, settings.label_column)
    others = [column for column in columns if column not in roles.values()]
    theirs = {name: column for name in settings.known_contexts if (column := column_of((name,), others))}
    return Layout(platform, roles, questions, _contexts(table, platform, settings.context) | theirs)
