"""Run computations as Ray tasks, and hand each result over as it arrives."""

import time
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import ray
from ray import cloudpickle
from ray.exceptions import RayError, RayTaskError

from caws_dist.cluster import resources
from caws_dist.cluster.runner import record_trial
from caws_dist.core import limits
from caws_dist.core.errors import CawsError
from caws_dist.policies.loading import own_modules
from caws_dist.population.source import Tables
from sweeps.plan import Computation

_SMALL = 500_000_000  # bytes; a smaller trial reserves no memory
_task: Any = ray.remote(num_cpus=1, max_retries=3)(record_trial)


def _memory(job: Computation) -> int:
    size = (job.options.n_workers or 0) * limits.bytes_a_worker(job.dimensions)
    return size if size > _SMALL and not job.options.shards else 0


def _weight(job: Computation) -> int:
    """Its share of the queue. A sharded trial starts a process for each shard, so fewer are let in."""
    return 2 * job.options.shards if job.options.shards else 1


def _require_room(jobs: Mapping[str, Computation]) -> None:
    """Refuse at once what could never be scheduled."""
    errors = [resources.no_node_for(max(map(_memory, jobs.values())))]
    for size, shards, dimensions in {(j.options.n_workers or 0, j.options.shards, j.dimensions) for j in jobs.values()}:
        if shards:
            errors.append(
                resources.shortfall([size * limits.bytes_a_worker(dimensions, sharded=True) // shards] * shards)
            )
    for error in filter(None, errors):
        raise error


def _cause(error: RayError) -> str:
    cause = error.cause if isinstance(error, RayTaskError) else error
    if isinstance(cause, CawsError):
        return str(cause)
    return f"{type(cause).__name__}: {(str(cause).strip() or 'no message').splitlines()[0]}"


def execute(jobs: Mapping[str, Computation], tables: Tables | None) -> Iterator[tuple[str, dict[str, Any] | str]]:
    """Yield each computation with its record, or with the reason that it failed. Inside a Ray session."""
    # Nodes lack the driver's files: tables travel through the object store, users' policies with the task.
    stored = {
        context: [] if tables is None else [ray.put(replace(tables.population(context), ids=None))]
        for context in {job.options.context for job in jobs.values()}
    }
    for kind in filter(None, {job.choice.user_class for job in jobs.values()}):
        for module in own_modules(kind):
            cloudpickle.register_pickle_by_value(module)  # type: ignore[no-untyped-call]

    if not resources.patience():
        _require_room(jobs)
    # The longest first, so that no core idles at the end.
    waiting = deque(sorted(jobs, key=lambda name: (-(jobs[name].options.budget or 0), jobs[name].options.seed)))
    running: dict[Any, str] = {}
    cores, progress_at = resources.cpus(), time.monotonic()
    while waiting or running:
        # More than the cores can take, which keeps them busy and tells an autoscaler to add some.
        while waiting and sum(_weight(jobs[name]) for name in running.values()) < 4 * max(cores, 1):
            job = jobs[name := waiting.popleft()]
            try:
                task = _task.options(memory=_memory(job)) if _memory(job) else _task
                call = task.remote(stored[job.options.context], job.choice, job.options, job.depth)
            except TypeError as error:
                yield (name, f"Policy {job.choice.name} cannot be sent to Ray workers: {str(error).splitlines()[0]}")
            else:
                running[call] = name
        done = ray.wait(list(running), timeout=2)[0]
        for call in done:
            try:
                outcome = ray.get(call)
            except RayError as error:
                outcome = _cause(error)
            yield running.pop(call), outcome
            progress_at = time.monotonic()
        if resources.patience() or not done:
            cores = resources.cpus()
        if running and not done and time.monotonic() - progress_at > resources.patience():
            _require_room({name: jobs[name] for name in running.values()})
