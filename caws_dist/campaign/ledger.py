"""A campaign's ledger, in memory and in the file at once. Assignment n is row n - 1."""

import sqlite3
from enum import IntEnum

import numpy as np

from caws_dist.campaign.workers import StoredWorkers
from caws_dist.core.arrays import Array, grown
from caws_dist.policies.base import History

SEVERAL = 3


class AssignmentState(IntEnum):
    PENDING = 0
    TOLD = 1
    CANCELLED = 2  # with a reward of 0, if it was a no-show
    PAST = 3  # an outcome from before the campaign: learned from, not charged


class Ledger:
    """Each row keeps its worker's terms and contexts as they were when it was picked."""

    def __init__(self, connection: sqlite3.Connection, dimensions: int) -> None:
        self._connection = connection
        plain = [(name, "i8") for name in ("worker", "cost", "capacity", "state", "told_after", "told_in")]
        plain.append(("reward", "f8"))
        names = ", ".join(name for name, _ in plain)
        numbers = np.fromiter(connection.execute(f"SELECT {names} FROM ledger ORDER BY assignment"), plain)
        blobs = b"".join([row[0] for row in connection.execute("SELECT contexts FROM ledger ORDER BY assignment")])
        self._rows, self.size = (np.zeros(len(numbers), [*plain, ("contexts", "<f8", (dimensions,))]), len(numbers))
        for name, _ in plain:
            self._rows[name] = numbers[name]
        self._rows["contexts"] = np.frombuffer(blobs, "<f8").reshape(self.size, dimensions)

    @property
    def rows(self) -> Array:
        return self._rows[: self.size]

    def in_state(self, *states: AssignmentState) -> Array:
        return np.flatnonzero(np.isin(self.rows["state"], states))

    def append(self, stored: StoredWorkers, workers: Array, past_rewards: Array | None = None) -> None:
        """Add pending assignments or, with their rewards, past outcomes."""
        self._rows = grown(self._rows, self.size + len(workers))
        new = self._rows[self.size : self.size + len(workers)]
        new["worker"], new["cost"], new["capacity"] = workers, stored.cost[workers], stored.capacity[workers]
        new["contexts"] = stored.contexts[workers]
        new["state"], new["reward"] = (
            (AssignmentState.PENDING, np.nan) if past_rewards is None else (AssignmentState.PAST, past_rewards)
        )
        columns = [new[name].tolist() for name in ("worker", "cost", "capacity", "state", "reward")]
        numbers = range(self.size + 1, self.size + len(workers) + 1)
        self._connection.executemany(  # SQLite stores NaN as NULL
            "INSERT INTO ledger (assignment, worker, cost, capacity, state, reward, contexts) "
            "VALUES (?, ?, ?, ?, ?, ?, ?)",
            zip(numbers, *columns, (contexts.tobytes() for contexts in new["contexts"]), strict=True),
        )
        self.size += len(workers)

    def tell(self, rows: Array, rewards: Array, revision: int) -> None:
        """Record rewards, and when they arrived among the asks."""
        for name, value in (
            ("state", AssignmentState.TOLD),
            ("reward", rewards),
            ("told_after", self.size),
            ("told_in", revision),
        ):
            self._rows[name][rows] = value
        self._connection.executemany(
            "UPDATE ledger SET state = ?, reward = ?, told_after = ?, told_in = ? WHERE assignment = ?",
            (
                (AssignmentState.TOLD, reward, self.size, revision, row + 1)
                for row, reward in zip(rows.tolist(), rewards.tolist(), strict=True)
            ),
        )

    def cancel(self, rows: Array, *, no_show: bool) -> None:
        reward = 0.0 if no_show else np.nan
        self._rows["state"][rows], self._rows["reward"][rows] = AssignmentState.CANCELLED, reward
        self._connection.executemany(
            "UPDATE ledger SET state = ?, reward = ? WHERE assignment = ?",
            ((AssignmentState.CANCELLED, reward, row + 1) for row in rows.tolist()),
        )

    @property
    def no_shows(self) -> Array:
        """Whether each row is one."""
        marked: Array = (self.rows["state"] == AssignmentState.CANCELLED) & (self.rows["reward"] == 0)
        return marked

    def never_delivered(self, workers: Array) -> Array:
        """Those of these workers who have no result, and several assignments that were simply cancelled."""
        rows, size = self.rows, int(self.rows["worker"].max(initial=0)) + 1
        plain = (rows["state"] == AssignmentState.CANCELLED) & ~self.no_shows
        delivered = np.isin(rows["state"], (AssignmentState.TOLD, AssignmentState.PAST))
        cancelled, results = (np.bincount(rows["worker"][mask], minlength=size)[workers] for mask in (plain, delivered))
        return np.unique(workers[(cancelled >= SEVERAL) & (results == 0)])

    def charges(self, workers: int, upto: int) -> tuple[int, Array]:
        """The money and each worker's capacity that the first `upto` rows take."""
        rows = self.rows[:upto]
        charged = rows["state"] <= AssignmentState.TOLD
        return int(rows["cost"][charged].sum()), np.bincount(rows["worker"][charged], minlength=workers)

    def history(self, upto: int) -> tuple[Array, History]:
        """The rows that are a policy's steps, and the history, as they stood before assignment `upto` + 1."""
        steps = np.flatnonzero(((self.rows["state"] != AssignmentState.CANCELLED) | self.no_shows)[:upto])
        worker, cost, capacity, contexts, reward, after = (
            self._rows[name][steps] for name in ("worker", "cost", "capacity", "contexts", "reward", "told_after")
        )
        return steps, History(
            worker, cost, capacity, contexts, np.where(after <= upto, reward, np.nan), self.no_shows[steps]
        )
