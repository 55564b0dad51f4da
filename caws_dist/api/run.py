"""`run`, the Python form of `caws run`."""

from typing import Unpack

from caws_dist.cluster.runner import run_tables
from caws_dist.core.errors import InputError
from caws_dist.core.keywords import RunOptions, TableLike
from caws_dist.policies.registry import prepare
from caws_dist.population.source import complete, tables_of
from caws_dist.simulation.result import Result


def run(
    workers: "TableLike | None" = None,
    *,
    budget: float | None = None,
    policy: str | type = "caws",
    outcomes: "TableLike | None" = None,
    address: str | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Simulate a policy on a worker table or, without one, on synthetic workers.

    >>> result = run(budget=2_000, n_workers=500, seed=1)
    >>> result.spent <= 2_000 and result.expected_revenue < result.oracle_revenue
    True

    Raises:
        InputError: for a table or an option that cannot be used.
    """
    choice, checked_options, reading = prepare(policy, {**options, "budget": budget})
    tables = tables_of(workers, outcomes, reading)
    checked_options = complete(checked_options, from_table=tables is not None)
    if checked_options.round_size and not checked_options.shards:
        raise InputError("round_size: rounds are between shards. Give --shards, or leave it out.")
    return run_tables(tables, choice, checked_options, address, "theory")
