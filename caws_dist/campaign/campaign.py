"""`Campaign`: ask whom to pay, tell what they brought."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Self, Unpack

import numpy as np
from pydantic import Field

from caws_dist.campaign import file, inputs, insight
from caws_dist.campaign.insight import Status
from caws_dist.campaign.ledger import AssignmentState
from caws_dist.campaign.live_policy import LivePolicy, assign_within, resume
from caws_dist.campaign.state import CampaignState, Settings
from caws_dist.core import limits, money
from caws_dist.core.arrays import Array
from caws_dist.core.errors import InputError, PolicyError
from caws_dist.core.keywords import PolicyOptions, ReadingOptions, TableLike
from caws_dist.core.options import Checked, Cost, Reading, Whole, checked
from caws_dist.policies.caws.policy import NO_CONTEXTS
from caws_dist.policies.registry import Choice, choose, prepare
from caws_dist.population.contexts import choose_contexts
from caws_dist.population.worker_table import outcome_roles, require_rows, worker_roles
from caws_dist.tables.reading import read_table
from caws_dist.tables.table import Table

__all__ = ["Assignment", "Campaign", "Status"]


@dataclass(frozen=True)
class Assignment:
    """One task for one worker. `assignment` is the number to tell or cancel it by."""

    assignment: int
    worker: str
    cost: float


class _Numbers(Checked):
    n: Annotated[Whole, Field(ge=1, le=10**7)] = 1
    amount: Cost = 1


def _assignments(state: CampaignState, rows: Array) -> list[Assignment]:
    chosen = state.ledger.rows[rows]
    ids, costs = state.workers.ids.gather(chosen["worker"]), (chosen["cost"] / money.UNIT).tolist()
    return [Assignment(*values) for values in zip((rows + 1).tolist(), ids, costs, strict=True)]


def _notes(*tables: Table | None) -> list[str]:
    return [f"{table.name}: {note}" for table in tables if table is not None for note in table.notes]


class Campaign:
    """An open campaign file. Any number of processes may have it open.

    Each method applies in full or not at all, and what it did is on disk when it returns. Bad input
    raises InputError. `notes` says what was inferred in reading the last call's tables.
    """

    def __init__(self, path: str | os.PathLike[str], *, policy: type | None = None) -> None:
        """Open a campaign. Pass `policy` only if its class cannot be imported by name."""
        self.path, self.notes = Path(path), list[str]()
        self._file = file.File(self.path)
        self._choice: Choice | None = None if policy is None else choose(policy)
        self._state: CampaignState | None = None
        self._live: LivePolicy | None = None
        with self._transaction(write=False):
            pass

    @classmethod
    def create(
        cls,
        path: str | os.PathLike[str],
        workers: TableLike,
        *,
        budget: float,
        policy: str | type = "adaptive",
        outcomes: "TableLike | None" = None,
        **options: Unpack[PolicyOptions],
    ) -> Self:
        """Start a campaign in a new file. `outcomes` are past results, to learn from without charge."""
        file.require_absent(Path(path))
        choice, own, reading = prepare(policy, {**options, "budget": budget}, Path(path).parent, PolicyOptions)
        if own.budget is None:
            raise InputError("budget: a campaign needs one, in the unit of its costs. Give it.")
        if choice.name == "oracle":
            raise InputError("policy: oracle needs true abilities, which real workers do not show. Use adaptive.")
        table = read_table(workers, worker_roles(reading), reading)
        require_rows(table)
        flat = reading.model_dump(include={"cost", "capacity"}, exclude_none=True)
        settings = Settings(own, choose_contexts(table, own.context), table.roles, flat)
        stored = inputs.new_workers(table, settings, reading, None)
        past = None if outcomes is None else read_table(outcomes, outcome_roles(reading), reading)
        with file.creating(Path(path)) as connection:
            connection.execute(
                "INSERT INTO campaign VALUES (?, ?, 0, 0, 0)", (settings.dumps(), money.to_micros(own.budget))
            )
            stored.save(connection, np.arange(len(stored)))
            if past is not None:
                state = CampaignState(connection)
                state.ledger.append(stored, *inputs.past_outcomes(past, stored))
                state.anchor = state.ledger.size
                state.save()
        campaign = cls(path)
        campaign._choice = choice
        campaign.notes = [*_notes(table, past), f"contexts: {', '.join(settings.names) or 'none'}"]
        campaign.notes += [NO_CONTEXTS] * (choice.name == "caws" and not settings.names)
        return campaign

    def close(self) -> None:
        self._file.close()
        self._state = self._live = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @contextmanager
    def _transaction(self, *, write: bool = True) -> Iterator[CampaignState]:
        with self._file.turn:
            try:
                with self._file.transaction(write=write) as connection:
                    if self._state is None or not self._state.is_current():
                        self._state, self._live = CampaignState(connection, self._state), None
                    yield self._state
            except BaseException:
                self._state = self._live = None  # they may be ahead of the file
                raise

    @contextmanager
    def _change(self, *tables: Table | None) -> Iterator[CampaignState]:
        """A transaction after which the policy starts afresh from the ledger."""
        with self._transaction() as state:
            yield state
            self._restart(state)
        self.notes = _notes(*tables)

    def _restart(self, state: CampaignState) -> None:
        self._live, state.anchor = None, state.ledger.size
        state.save()

    def _read_workers(self, source: Any, reading: Reading) -> Table:
        with self._transaction(write=False) as state:
            settings = state.settings
        return inputs.read_workers(source, settings, reading)

    def ask(
        self,
        n: int = 1,
        *,
        available: "Iterable[str] | TableLike | None" = None,
        one_each: bool = False,
        key: str | None = None,
        **reading: Unpack[ReadingOptions],
    ) -> list[Assignment]:
        """Up to `n` assignments, with their cost and capacity reserved; fewer if money or workers run out.

        Args:
            available: the only workers to choose from, as ids or a table of them.
            one_each: give no worker more than one of these assignments.
            key: names this request. Asking again with it returns the same assignments, less any cancelled.
        """
        n = checked(_Numbers, {"n": n}).n
        limits.require_memory(5 * limits.BYTES_A_PICK * n, f"n: {n:,} assignments", "Ask for fewer.")
        table = None if available is None else self._read_workers(available, checked(Reading, reading))
        with self._transaction() as state:
            ledger, connection = state.ledger, state.connection
            earlier = connection.execute("SELECT count, after, last FROM requests WHERE key = ?", (key,)).fetchone()
            if earlier and earlier[0] != n:
                raise InputError(f'key: "{key}" named a request for {earlier[0]}. Ask for as many, or use a new key.')
            _, after, last = earlier or (n, ledger.size, None)
            if not earlier:
                self._assign(state, n, table, one_each=one_each)
                last = ledger.size
                if key is not None:
                    connection.execute("INSERT INTO requests VALUES (?, ?, ?, ?)", (key, n, after, last))
            self.notes = _notes(table)
            return _assignments(
                state, after + np.flatnonzero(ledger.rows["state"][after:last] != AssignmentState.CANCELLED)
            )

    def _assign(self, state: CampaignState, count: int, available: Table | None, *, one_each: bool) -> None:
        choice = self._choice = self._choice or choose(state.settings.options.policy, self.path.parent)
        if available is None and not one_each:
            live = self._live = self._live or resume(state, choice)
            state.ledger.append(state.workers, live.pick(count))
            state.anchor = live.anchor
            state.save()
            return
        allowed = np.full(len(state.workers), available is None)
        if available is not None:
            allowed[inputs.worker_numbers(available, state.workers)] = True
        assign_within(state, choice, count, allowed, one_each=one_each)
        self._restart(state)

    def tell(self, results: "Mapping[int, float] | TableLike", **reading: Unpack[ReadingOptions]) -> int:
        """Record rewards from 0 to 1, by assignment. Returns how many were new; a repeat changes nothing."""
        table = inputs.read_results(results, checked(Reading, reading))
        with self._transaction() as state:
            rows, rewards = inputs.new_results(table, state)
            if len(rows):
                state.ledger.tell(rows, rewards, state.revision + 1)
                state.save()
                self._pass_on(rows, rewards)
        self.notes = _notes(table)
        return len(rows)

    def _pass_on(self, rows: Array, rewards: Array) -> None:
        try:
            if self._live is not None:
                self._live.learn(rows, rewards)
        except PolicyError:  # the results are worth keeping all the same; the next ask reports it
            self._live = None

    def pending(self) -> list[Assignment]:
        """The assignments that await a result."""
        with self._transaction(write=False) as state:
            return _assignments(state, state.ledger.in_state(AssignmentState.PENDING))

    def cancel(
        self, assignments: "Iterable[int] | TableLike", *, no_show: bool = False, **reading: Unpack[ReadingOptions]
    ) -> int:
        """Free the money and capacity of pending assignments. Returns how many were not cancelled before.

        Args:
            no_show: their workers did not deliver. The policy learns from that; a plain cancel teaches nothing.
        """
        table = inputs.read_assignments(assignments, checked(Reading, reading))
        with self._change(table) as state:
            rows = inputs.ledger_rows(table, state.ledger)
            found = state.ledger.rows["state"][rows]
            table.forbid(
                found == AssignmentState.TOLD,
                table.roles["assignment"],
                f"has a result. Leave it out. {inputs.UNAPPLIED}",
            )
            state.ledger.cancel(rows := np.unique(rows[found == AssignmentState.PENDING]), no_show=no_show)
            silent = state.workers.ids.gather(state.ledger.never_delivered(state.ledger.rows["worker"][rows]))
        if len(silent) and not no_show:
            self.notes.append(
                f"{', '.join(silent[:5])}{', ...' * (len(silent) > 5)}: several assignments cancelled, none delivered. "
                "If the worker did not turn up, cancel with --no-show (no_show=True), so that the policy learns it"
            )
        return len(rows)

    def add(
        self,
        workers: "TableLike | None" = None,
        *,
        outcomes: "TableLike | None" = None,
        **reading: Unpack[ReadingOptions],
    ) -> None:
        """Add workers, past outcomes to learn from without charge, or both."""
        if workers is None and outcomes is None:
            raise InputError("There is nothing to add. Give a worker table, outcomes or both.")
        how = checked(Reading, reading)
        table = None if workers is None else self._read_workers(workers, how)
        past = None if outcomes is None else read_table(outcomes, outcome_roles(how), how)
        with self._change(table, past) as state:
            if table is not None:
                if state.settings.first_newcomer is None and state.ledger.size:
                    state.settings = replace(state.settings, first_newcomer=len(state.workers))
                state.save_workers(state.workers.extend(inputs.new_workers(table, state.settings, how, state.workers)))
            if past is not None:
                state.ledger.append(state.workers, *inputs.past_outcomes(past, state.workers))

    def retire(
        self, workers: "Iterable[str] | TableLike", *, undo: bool = False, **reading: Unpack[ReadingOptions]
    ) -> None:
        """Give these workers no more assignments. Their pending ones can still be told."""
        table = self._read_workers(workers, checked(Reading, reading))
        with self._change(table) as state:
            rows = inputs.worker_numbers(table, state.workers)
            state.workers.retired[rows] = not undo
            state.save_workers(rows)

    def update(self, workers: TableLike, **reading: Unpack[ReadingOptions]) -> None:
        """Change the costs, total capacities or contexts that a table gives. Earlier assignments keep theirs."""
        table = self._read_workers(workers, checked(Reading, reading))
        with self._change(table) as state:
            state.save_workers(inputs.apply_update(table, state))

    def top_up(self, amount: float) -> None:
        """Add to the budget."""
        micros = money.to_micros(checked(_Numbers, {"amount": amount}).amount)
        with self._change() as state:
            state.budget += micros
            state.settings = replace(state.settings, topped_up=state.settings.topped_up + micros)
            if money.to_amount(state.budget) > money.LARGEST:
                raise InputError(f"amount: the budget would pass the limit of {money.LARGEST:g}. Add less.")

    def status(self) -> Status:
        """The money, the revenue so far, and what has been learned about each context."""
        with self._transaction(write=False) as state:
            return insight.status(state)

    def export(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the ledger, the workers' estimates and a sweep that replays them. Returns the files."""
        with self._transaction(write=False) as state:
            frames = insight.tables(state)
        return insight.export(frames, Path(folder))
