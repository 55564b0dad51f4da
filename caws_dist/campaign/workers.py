"""A campaign's workers. They are stored in blocks of columns, so that a million load in a moment."""

import sqlite3
from dataclasses import dataclass

import numpy as np
import polars as pl

from caws_dist.core.arrays import Array
from caws_dist.population.types import Workers

BLOCK = 16_384
_TYPES = ("<i8", "<i4", "?", "<f8")


@dataclass
class StoredWorkers:
    """A worker's row is its number, for good: workers are retired, never removed."""

    ids: pl.Series
    cost: Array
    capacity: Array  # in all, used or not
    retired: Array
    contexts: Array

    def __len__(self) -> int:
        return len(self.cost)

    @classmethod
    def load(cls, connection: sqlite3.Connection, dimensions: int) -> "StoredWorkers":
        query = "SELECT ids, cost, capacity, retired, contexts FROM workers ORDER BY block"
        texts, *blobs = zip(*connection.execute(query), strict=True)
        cost, capacity, retired, contexts = (
            [np.frombuffer(blob, kind) for blob in column] for column, kind in zip(blobs, _TYPES, strict=True)
        )
        ids = pl.Series(texts).cast(pl.String).str.split("\0").explode()
        by_axis = [block.reshape(dimensions, len(sized)) for block, sized in zip(contexts, cost, strict=True)]
        whole = np.concatenate
        return cls(ids, whole(cost), whole(capacity), whole(retired), whole(by_axis, axis=1).T)

    def save(self, connection: sqlite3.Connection, changed: Array) -> None:
        """Write the blocks that hold these rows."""
        for block in np.flatnonzero(np.bincount(changed // BLOCK)).tolist():
            rows = slice(block * BLOCK, (block + 1) * BLOCK)
            columns = self.cost[rows], self.capacity[rows], self.retired[rows], self.contexts[rows].T
            blobs = [column.astype(kind).tobytes() for column, kind in zip(columns, _TYPES, strict=True)]
            ids = self.ids[rows].str.join("\0").item().encode()
            connection.execute("INSERT OR REPLACE INTO workers VALUES (?, ?, ?, ?, ?, ?)", (block, ids, *blobs))

    def extend(self, other: "StoredWorkers") -> Array:
        """Append workers, and return their rows."""
        rows = np.arange(len(self), len(self) + len(other))
        self.ids = pl.concat([self.ids, other.ids], rechunk=True)
        for name in ("cost", "capacity", "retired", "contexts"):
            setattr(self, name, np.concatenate([getattr(self, name), getattr(other, name)]))
        return rows

    def as_workers(self) -> Workers:
        return Workers(self.cost, self.capacity, self.contexts)
