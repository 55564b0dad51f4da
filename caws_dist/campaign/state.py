"""All that a campaign file holds, loaded."""

import json
import sqlite3
from dataclasses import dataclass
from typing import Any

import numpy as np

from caws_dist.campaign.ledger import Ledger
from caws_dist.campaign.workers import StoredWorkers
from caws_dist.core.arrays import Array
from caws_dist.core.keywords import PolicyOptions
from caws_dist.core.options import Options
from caws_dist.population.contexts import Context, dimension_names


@dataclass(frozen=True)
class Settings:
    """Fixed when the campaign starts, but for the last two."""

    options: Options
    contexts: list[Context]
    columns: dict[str, str]  # role -> its column in the first table, recognised in later ones
    flat: dict[str, Any]  # the cost or capacity given for tables without one
    topped_up: int = 0
    first_newcomer: int | None = None  # the number of the first worker to be added after an assignment was made

    def dumps(self) -> str:
        kept = {"policy", *PolicyOptions.__annotations__} - {"context"}  # `contexts` has what it chose
        options = self.options.model_dump(mode="json", include=kept)
        contexts = [context._asdict() for context in self.contexts]
        return json.dumps(vars(self) | {"options": options, "contexts": contexts})

    @classmethod
    def loads(cls, text: str) -> "Settings":
        content = json.loads(text)
        contexts = [Context(c["column"], c["kind"], tuple(c["categories"])) for c in content["contexts"]]
        return cls(**content | {"options": Options(**content["options"]), "contexts": contexts})

    @property
    def names(self) -> tuple[str, ...]:
        return dimension_names(self.contexts)


class CampaignState:
    """`anchor` is the number of ledger rows at which the policy last started from the history alone."""

    def __init__(self, connection: sqlite3.Connection, earlier: "CampaignState | None" = None) -> None:
        self.connection = connection
        row = connection.execute("SELECT settings, budget, anchor, revision, workers_revision FROM campaign").fetchone()
        self.settings = Settings.loads(row[0])
        self.budget: int = row[1]
        self.anchor: int = row[2]
        self.revision: int = row[3]
        self.workers_revision: int = row[4]
        dimensions = len(self.settings.names)
        unchanged = earlier is not None and earlier.workers_revision == self.workers_revision
        self.workers: StoredWorkers = (
            earlier.workers if earlier and unchanged else StoredWorkers.load(connection, dimensions)
        )
        self.ledger = Ledger(connection, dimensions)

    def is_current(self) -> bool:
        """Whether no other connection has written since."""
        return bool(self.connection.execute("SELECT revision FROM campaign").fetchone()[0] == self.revision)

    def save(self) -> None:
        """The last write of a transaction that changed anything."""
        self.revision += 1
        self.connection.execute(
            "UPDATE campaign SET settings = ?, budget = ?, anchor = ?, revision = ?, workers_revision = ?",
            (self.settings.dumps(), self.budget, self.anchor, self.revision, self.workers_revision),
        )

    def save_workers(self, changed: Array) -> None:
        self.workers.save(self.connection, changed)
        self.workers_revision += 1

    def remaining(self, upto: int | None = None) -> tuple[int, Array]:
        """The money and the capacities neither spent nor reserved, after `upto` ledger rows or now."""
        charged, used = self.ledger.charges(len(self.workers), self.ledger.size if upto is None else upto)
        return self.budget - charged, np.where(self.workers.retired, 0, self.workers.capacity - used).astype(np.int32)
