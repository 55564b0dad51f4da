"""One sweep from start to report: run what is not stored, mirror it to MLflow, publish."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

from caws_dist.cluster.session import ray_session
from caws_dist.core.errors import CawsError
from caws_dist.population.source import require_room
from sweeps.plan import Computation, SweepPlan
from tracking import statistics
from tracking.client import results_root
from tracking.folder import Folder
from tracking.mirror import Mirror
from tracking.publish import file_name, publish
from tracking.results import Results


def folder_of(plan: SweepPlan, out: Path | None) -> Folder:
    return Folder(results_root() / (out or Path("caws-results", file_name(plan.manifest.name))))


def unfinished(plan: SweepPlan, folder: Folder) -> dict[str, Computation]:
    return {name: job for name, job in plan.jobs.items() if folder.record(name) is None}


def describe(plan: SweepPlan, to_run: int) -> str:
    trials, distinct = len(plan.manifest.trials), len(plan.jobs)
    return f"{trials:,} trials, {distinct:,} distinct: {distinct - to_run:,} stored, {to_run:,} to run"


@contextmanager
def _progress(total: int) -> Iterator[Callable[[], None]]:
    """A bar on a terminal; in a log, a line for each tenth."""
    console = Console(stderr=True)
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, disable=not console.is_terminal, refresh_per_second=4) as bar:
        task = bar.add_task("", total=total)

        def advance() -> None:
            bar.advance(task)
            done = int(bar.tasks[0].completed)
            if not console.is_terminal and 10 * done // total > 10 * (done - 1) // total:
                print(f"{done}/{total}", file=sys.stderr, flush=True)

        yield advance


def _compute(plan: SweepPlan, jobs: dict[str, Computation], folder: Folder, mirror: Mirror) -> None:
    from sweeps.execute import execute

    with _progress(len(jobs)) as advance:
        for name, outcome in execute(jobs, plan.tables):
            if isinstance(outcome, str):
                plan.manifest.failures[name] = outcome
            else:
                options = jobs[name].options.model_dump(mode="json")
                extra = {"options": options, "finished": time.time(), "versions": plan.manifest.versions}
                folder.save_record(name, outcome | extra)
            mirror.ended(name)
            advance()


def _headline(results: Results) -> dict[str, float]:
    """The parent run's metrics."""
    metrics = {"trials": float(len(results.table))}
    growth = statistics.growth(results) if len(results.table) else None
    if growth is not None and len(caws := growth.filter(policy="caws")) == 1:
        metrics |= {"growth_exponent": caws["exponent"][0], "growth_exponent_theory": caws["theory"][0]}
    return metrics


def run_sweep(plan: SweepPlan, folder: Folder, uri: str, address: str | None) -> tuple[Results, str | None]:
    """Returns the results, and what kept MLflow from having them all, if anything did."""
    manifest = plan.manifest
    if not (address or os.environ.get("RAY_ADDRESS")):
        for job in plan.jobs.values():
            if job.options.synthetic and not job.options.shards:
                require_room(job.options)
    with folder.locked():
        if earlier := folder.manifest():
            manifest.id = earlier.id
        jobs = unfinished(plan, folder)
        folder.save_manifest(manifest)
        print(describe(plan, len(jobs)), file=sys.stderr, flush=True)
        mirror = Mirror(uri, folder, manifest)
        try:
            with ThreadPoolExecutor(1) as meanwhile, ray_session(address) if jobs else nullcontext():
                if jobs:
                    _compute(plan, jobs, folder, mirror)
                folder.save_manifest(manifest)
                results = Results.load(folder, manifest)
                files = meanwhile.submit(publish, results)  # while Ray shuts down
            mirror.close(files.result(), _headline(results))
        except KeyboardInterrupt:
            raise CawsError(
                f"Stopped. Finished trials are in {folder.path}; the same command goes on from there."
            ) from None
    return results, mirror.error
