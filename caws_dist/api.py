"""`run`, the Python form of `caws run`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict, Unpack

from caws_dist.errors import InputError, suggest
from caws_dist.options import Options, Reading, Scalar, checked
from caws_dist.policies.registry import Choice, choose
from caws_dist.population.source import Tables, complete
from caws_dist.result import Result
from caws_dist.runner import run_tables

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

TableLike: TypeAlias = "str | os.PathLike[str] | pl.DataFrame | pl.LazyFrame | pd.DataFrame"


class ReadingOptions(TypedDict, total=False):
    """How to read a table; see docs/tables.md."""

    encoding: str
    delimiter: str
    decimal: Literal[".", ","]
    sheet: str
    id_column: str
    cost_column: str
    capacity_column: str
    ability_column: str
    worker_column: str
    reward_column: str
    cost: float
    capacity: int


class PolicyOptions(ReadingOptions, total=False):
    """The options that simulations and campaigns share; see docs/reference.md."""

    seed: int
    context: str | list[str] | tuple[str, ...]
    scale: Literal["minmax", "rank"]
    alpha: float
    grid: int
    epsilon: float
    policy_options: dict[str, Scalar]


class RunOptions(PolicyOptions, total=False):
    """The further options of a simulation."""

    n_workers: int
    delay: int
    holder: float
    synthetic: str
    dimensions: int
    cost_min: float
    cost_max: float
    capacity_min: int
    capacity_max: int
    windows: int
    shards: int
    round_size: int


def prepare(
    policy: str | type, given: Mapping[str, Any], folder: Path = Path(), keywords: type = RunOptions
) -> tuple[Choice, Options, Reading]:
    """Check a budget and `keywords`, and sort them into the options of the run and those of the reader."""
    valid = ["budget", *keywords.__annotations__]
    for name in given:
        if name not in valid:
            raise InputError(f'Unknown option "{name}". {suggest(name, valid)}')
    given = {name: value for name, value in given.items() if value is not None}
    choice = choose(policy, folder)
    options = checked(Options, {k: v for k, v in given.items() if k in Options.model_fields} | {"policy": choice.name})
    choice.check(options)
    return choice, options, checked(Reading, {k: v for k, v in given.items() if k in Reading.model_fields})


def tables_of(workers: Any, outcomes: Any, reading: Reading) -> Tables | None:
    if workers is not None:
        return Tables(workers, outcomes, reading)
    if stray := ["outcomes"] if outcomes is not None else sorted(reading.model_fields_set):
        raise InputError(f"{stray[0]}: this goes with a worker table. Give one, or leave it out.")
    return None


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
