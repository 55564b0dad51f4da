"""Flags that several commands share. They arrive as text; the library parses and checks them."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer

from caws_dist.errors import InputError

Flags = Mapping[str, tuple[str, str]]  # name -> placeholder, help

FILE_FORMAT: Flags = {
    "encoding": ("NAME", "The file's encoding, such as cp1252 or gbk."),
    "delimiter": ("CHAR", 'What separates cells: a character, or "tab".'),
    "decimal": ("MARK", 'The decimal mark, "." or ",".'),
    "sheet": ("NAME", "The sheet of a spreadsheet."),
}
WORKER_COLUMNS: Flags = {
    "id_column": ("NAME", 'The column of ids; "none" numbers the rows.'),
    "cost_column": ("NAME", "The column of costs."),
    "capacity_column": ("NAME", "The column of capacities."),
    "ability_column": ("NAME", "The column of true mean rewards."),
    "cost": ("C", "One cost for all, where the table has none."),
    "capacity": ("K", "One capacity for all, where the table has none."),
}
REWARD_COLUMN: Flags = {"reward_column": ("NAME", "The column of rewards.")}
READING: Flags = {
    **WORKER_COLUMNS,
    "worker_column": ("NAME", "The outcomes' column of workers."),
    **REWARD_COLUMN,
    **FILE_FORMAT,
}
CONTEXT: Flags = {"context": ("A,B", 'The context columns, or "none". Default: every other numeric column.')}
POLICY: Flags = {
    "seed": ("S", "The seed of all randomness. Default: 0."),
    **CONTEXT,
    "scale": ("minmax|rank", "How caws brings contexts into [0, 1]. Default: minmax."),
    "alpha": ("A", "Hölder exponent, from which caws sizes its grid. Default: 1."),
    "grid": ("D", "Cells an axis for caws, instead of the paper's rule."),
    "epsilon": ("E", "The share of the budget that eps-first explores with. Default: 0.1."),
}
TERMS: Flags = {
    "cost_min": ("C", "The lowest simulated cost. Default: 1."),
    "cost_max": ("C", "The highest simulated cost. Default: 1.5."),
}
CAPACITIES: Flags = {
    "capacity_min": ("K", "The lowest simulated capacity. Default: 20."),
    "capacity_max": ("K", "The highest simulated capacity. Default: 40."),
}
SIMULATION: Flags = {
    "n_workers": ("N", "How many synthetic workers, or the size of a seeded sample of the table."),
    "synthetic": (
        "NAME",
        "linear (the paper's, default), peaks, sparse, heavy-tailed, no-signal, mixed, small or fleet.",
    ),
    "dimensions": ("M", "How many contexts synthetic workers have; of a table, use the first M."),
    **TERMS,
    **CAPACITIES,
    "windows": ("T", "Time windows of the synthetic fleet. Default: 1300."),
    "delay": ("D", "Each reward arrives only after D further picks. Default: 0."),
    "holder": ("L", "Hölder constant, for Theorem 1's bound."),
    "shards": ("K", "Hold the workers in K Ray actors."),
    "round_size": ("R", "Aggregate the shards after R picks at most. Default: only when needed."),
}

POLICY_NAMES = "caws, adaptive, bkube, eps-first, random, cheapest, oracle or module:Class."
OwnOptions = Annotated[
    list[str] | None, typer.Option("--option", metavar="KEY=VALUE", help="An option of your own policy. Repeatable.")
]
Address = Annotated[
    str | None, typer.Option(metavar="RAY", help="A Ray cluster to join. Default: RAY_ADDRESS, else a private Ray.")
]
TrackingUri = Annotated[
    str | None,
    typer.Option(metavar="URI", help="MLflow's store. Default: MLFLOW_TRACKING_URI, else caws-results/mlflow.db."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def own_options(pairs: list[str] | None) -> dict[str, Any]:
    from caws_dist.options import parse_scalar

    options = {}
    for pair in pairs or []:
        key, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f'--option: "{pair}" has no value. Write key=value.')
        options[key.strip().replace("-", "_")] = parse_scalar(value)
    return options


def with_flags(*groups: Flags) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags. Those that are used reach it as `**flags`."""
    flags = {name: spec for group in groups for name, spec in group.items()}

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_used_flags(**given: Any) -> None:
            command(**{name: value for name, value in given.items() if value is not None or name not in flags})

        own = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
        for name, (placeholder, text) in flags.items():
            option = typer.Option(f"--{name.replace('_', '-')}", metavar=placeholder, help=text)
            own.append(
                inspect.Parameter(
                    name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[str | None, option]
                )
            )
        with_used_flags.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
        with_used_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
        return with_used_flags

    return decorate
