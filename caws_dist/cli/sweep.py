"""`caws sweep`, `caws presets`, `caws report` and `caws ui`."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from caws_dist.cli.flags import Address, TrackingUri
from caws_dist.cli.output import note, print_table
from caws_dist.core.errors import CawsError, InputError

if TYPE_CHECKING:
    from caws_dist.door import results as stored_results

MOST_SHOWN = 10


def _show(results: "stored_results.Results") -> None:
    from caws_dist.door import statistics

    note(results.notes[:MOST_SHOWN])
    if len(results.table):
        print_table(*statistics.summary_text(results))
        print(f"\n± is a 95% interval over seeds. Population: {results.manifest.population}.")
        folder = results.folder.path
        print(f"Report:  {folder / 'report.html'}\nFigures: {folder / 'figures'}\nTable:   {folder / 'results.csv'}")


def _fail_for(results: "stored_results.Results") -> None:
    from caws_dist.door import results as stored_results

    manifest = results.manifest
    failed = [trial for trial in manifest.trials if trial.computation in manifest.failures]
    for trial in failed[:MOST_SHOWN]:
        setting = stored_results.setting_label(
            {name: trial.options.get(name) for name in ("policy", *manifest.axes, "seed")}
        )
        note([f"{setting}: {manifest.failures[trial.computation]}"], "Failed")
    if failed:
        raise CawsError(
            f"{len(failed)} of {len(manifest.trials)} trials failed; all are listed in "
            f"{results.folder.path / 'sweep.json'}. The same command tries them again."
        )


def sweep(
    source: Annotated[str, typer.Argument(metavar="FILE|PRESET", help="A sweep file, or the name of a preset.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: caws-results/NAME.")] = None,
    tracking_uri: TrackingUri = None,
    address: Address = None,
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Replace a key of the file. Repeatable.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check it and list its trials; run nothing.")] = False,
) -> None:
    """Run a grid of simulations on Ray, and log them to MLflow."""
    from caws_dist import door

    plan, uri = (
        door.plan.make_plan(door.sweep_file.load(source, overrides or [])),
        door.client.resolve_uri(tracking_uri),
    )
    folder = door.sweep.folder_of(plan, out)
    note(plan.tables.notes if plan.tables else [])
    if dry_run:
        to_run, trials = door.sweep.unfinished(plan, folder), plan.manifest.trials
        names = [*plan.manifest.axes, "policy", "seed"]
        values = {
            name: list(dict.fromkeys(door.results.number(trial.options.get(name)) for trial in trials))
            for name in names
        }
        print_table(
            ["option", "values"], [[name, "; ".join(v[:20]) + "; ..." * (len(v) > 20)] for name, v in values.items()]
        )
        print(f"\n{door.sweep.describe(plan, len(to_run))}, into {folder.path}")
        return
    results, behind = door.sweep.run_sweep(plan, folder, uri, address)
    _show(results)
    if behind:
        note(
            [f"MLflow at {door.client.shown(uri)} is behind ({behind}). Nothing is lost: the same command catches up."],
            "Warning",
        )
    else:
        print("MLflow:  caws ui" + (f" --tracking-uri {shlex.quote(door.client.shown(uri))}" if tracking_uri else ""))
    _fail_for(results)


def presets(
    name: Annotated[str | None, typer.Argument(help="A preset to print, for editing.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the preset here instead.")] = None,
) -> None:
    """List the built-in sweeps, or write one out."""
    import yaml

    from caws_dist.door import presets as built_in
    from caws_dist.tables.writing import check_writable

    if name is None:
        if out is not None:
            raise InputError("--out: which preset? Write caws presets NAME --out FILE.")
        files = {preset: yaml.safe_load(path.read_text("utf-8")) for preset, path in built_in.all_presets().items()}
        rows = [
            [preset, file.get("population", {}).get("table", ""), file["description"]] for preset, file in files.items()
        ]
        print_table(["preset", "needs", "description"], rows)
    elif out is None:
        sys.stdout.write(built_in.find(name).read_text("utf-8"))
    else:
        check_writable(out)
        if out.exists():
            raise InputError(f"{out}: exists already. Choose another name, or remove it.")
        out.write_bytes(built_in.find(name).read_bytes())
        print(f"Wrote {out}. Run it with: caws sweep {shlex.quote(str(out))}")


def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A sweep's folder.")]) -> None:
    """Redraw a sweep's tables, figures and report from its stored trials."""
    from caws_dist import door

    stored = door.folder.Folder(folder)
    manifest = stored.manifest()
    if manifest is None:
        raise InputError(f"{folder}: there is no sweep.json here. Name a folder that caws sweep wrote.")
    with stored.locked():
        results = door.results.Results.load(stored, manifest)
        if not door.publish.publish(results):
            raise InputError(f"{folder}: no trial has finished. Run the sweep first.")
    _show(results)


def ui(
    tracking_uri: TrackingUri = None,
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Default: the first free one from 5000.")] = None,
) -> None:
    """Open MLflow's interface on this machine, until Ctrl-C."""
    from caws_dist import door

    door.ui.serve(door.client.resolve_uri(tracking_uri), port, lambda link: print(link, flush=True))
