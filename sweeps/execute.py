"""Run computations on Ray, several to a task, and hand the results over as they arrive.

Ray retries nothing here, since it would retry a kill for lack of memory without end. The computations
of a task that is lost are tried again one to a task, so that a bad one fails alone.
"""

import time
import uuid
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import ray
from ray import cloudpickle
from ray.exceptions import OutOfMemoryError, RayError

from caws_dist.cluster import nodes, resources
from caws_dist.cluster.batch import Answer, Batch, Job, run_batch
from caws_dist.core import limits
from caws_dist.core.errors import CawsError, first_line
from caws_dist.core.options import OF_THE_WORKERS
from caws_dist.policies.identity import own_modules
from caws_dist.policies.registry import Choice
from caws_dist.population.source import Tables
from sweeps.plan import Computation, Setting

TASK_SECONDS = 1.0  # a task is given about this much work
MOST_A_TASK = 500
TRIES = 4
_SMALL = 500_000_000  # bytes; a smaller trial reserves no memory
_task: Any = ray.remote(num_cpus=1, max_retries=0)(run_batch)

Outcome = tuple[str, dict[str, Any] | str]  # a computation, with its record or the reason that it failed


def _memory(setting: Setting) -> int:
    size = (setting.options.n_workers or 0) * limits.bytes_a_worker(setting.dimensions)
    return size if size > _SMALL and not setting.options.shards else 0


def _require_room(settings: set[Setting]) -> None:
    """Refuse at once what could never be scheduled."""
    errors = [resources.no_node_for(max(map(_memory, settings)))]
    for size, shards, dimensions in {(s.options.n_workers or 0, s.options.shards, s.dimensions) for s in settings}:
        if shards:
            each = size * limits.bytes_a_worker(dimensions, sharded=True) // shards
            errors.append(resources.shortfall([each] * shards))
    for error in filter(None, errors):
        raise error


def _in_order(computations: Mapping[str, Computation]) -> list[str]:
    """The largest first, so that no core idles at the end; those with the same workers together, to share them."""
    numbers: dict[Any, int] = {}

    @cache
    def workers(setting: Setting) -> tuple[int, int]:
        terms = [getattr(setting.options, name) for name in OF_THE_WORKERS]
        return -(setting.options.n_workers or 0), numbers.setdefault((setting.tables, *terms), len(numbers))

    keys = {name: (workers(s), seed, -(s.options.budget or 0)) for name, (s, seed, _) in computations.items()}
    return sorted(keys, key=keys.__getitem__)


def _pickled(choice: Choice) -> bytes:
    """Nodes lack the driver's files, so a user's policy travels with its modules."""
    for module in own_modules(choice.user_class) if choice.user_class else []:
        cloudpickle.register_pickle_by_value(module)  # type: ignore[no-untyped-call]
    return bytes(cloudpickle.dumps(choice))  # type: ignore[no-untyped-call]


class _Sent(NamedTuple):
    names: list[str]
    group: str | None  # the name of its shards' placement group
    weight: int  # its share of the queue


class _Scheduler:
    def __init__(self, computations: Mapping[str, Computation]) -> None:
        self.computations, self.waiting = computations, deque(_in_order(computations))
        self.running: dict[Any, _Sent] = {}
        self.last_chance: deque[str] = deque()  # to be run with nothing beside them
        self.losses: Counter[str] = Counter()
        self.cores, self.seconds_each = resources.cpus(), TASK_SECONDS
        self.pickled, self.stored = cache(_pickled), cache(self._store)

    @staticmethod
    def _store(tables: Tables | None, context: tuple[str, ...] | None, arrivals: bool) -> Any:
        return tables and ray.put(replace(tables.population(context, arrivals), ids=None))

    def _goes_alone(self, name: str) -> bool:
        setting = self.computations[name].setting
        return bool(setting.options.shards or _memory(setting) or name in self.losses)

    def _next_names(self) -> list[str]:
        # Tasks shrink towards the end, so that all cores finish together.
        size = min(TASK_SECONDS / self.seconds_each, len(self.waiting) / (4 * max(self.cores, 1)), MOST_A_TASK)
        names = [self.waiting.popleft()]
        while len(names) + 1 <= size and not self._goes_alone(names[0]) and not self._goes_alone(self.waiting[0]):
            names.append(self.waiting.popleft())
        return names

    def _send(self, names: list[str]) -> Iterator[Outcome]:
        jobs = {}
        for name in names:
            setting, seed, depth = self.computations[name]
            try:
                policy = self.pickled(setting.choice)
            except Exception as error:
                yield name, f"Policy {setting.choice.name} cannot be sent to Ray workers: {first_line(error)}"
            else:
                jobs[name] = Job(
                    policy,
                    setting.options,
                    seed,
                    depth,
                    self.stored(setting.tables, setting.options.context, setting.options.arrivals),
                )
        if jobs:
            shards, memory = setting.options.shards or 0, _memory(setting)
            batch = Batch(list(jobs.values()), nodes.build(), 2 * TASK_SECONDS, uuid.uuid4().hex if shards else None)
            call = (_task.options(memory=memory) if memory else _task).remote(batch)
            self.running[call] = _Sent(list(jobs), batch.group, max(2 * shards, 1))

    def fill(self) -> Iterator[Outcome]:
        """More than the cores can take, which keeps them busy and tells an autoscaler to add some."""
        if self.last_chance and not self.waiting and not self.running:
            yield from self._send([self.last_chance.popleft()])
        while self.waiting and sum(sent.weight for sent in self.running.values()) < 3 * max(self.cores, 1):
            yield from self._send(self._next_names())

    def _lost(self, names: list[str], error: RayError) -> Iterator[Outcome]:
        nodes.require_same_build()  # on a node with another, a task may not even load
        starved = isinstance(error, OutOfMemoryError)
        for name in reversed(names):
            self.losses[name] += 1
            if self.losses[name] == TRIES:
                cause = "Ray killed it for lack of memory" if starved else f"Its process was lost ({first_line(error)})"
                yield name, f"{cause}, in {TRIES} tries. Check the policy's use of memory, or use fewer workers."
            elif starved and self.losses[name] >= 2:  # perhaps for what another took
                self.last_chance.append(name)
            else:
                self.waiting.appendleft(name)

    def collect(self, call: Any) -> Iterator[Outcome]:
        sent = self.running.pop(call)
        try:
            answer: Answer = ray.get(call)
        except RayError as error:
            resources.release(sent.group)
            if isinstance(cause := getattr(error, "cause", None), CawsError):
                raise cause from None
            yield from self._lost(sent.names, error)
            return
        done = len(answer.outcomes)
        self.waiting.extendleft(reversed(sent.names[done:]))
        self.seconds_each = max(answer.seconds / done, self.seconds_each / 4)
        yield from zip(sent.names, answer.outcomes, strict=False)

    def cancel(self) -> None:
        """The session may outlive the sweep."""
        for call, sent in self.running.items():
            with suppress(Exception):
                ray.cancel(call, force=True)
                resources.release(sent.group)


def execute(computations: Mapping[str, Computation]) -> Iterator[Outcome]:
    """Inside a Ray session."""
    if not resources.patience():
        _require_room({computation.setting for computation in computations.values()})
    scheduler, progress_at = _Scheduler(computations), time.monotonic()
    try:
        while scheduler.waiting or scheduler.running or scheduler.last_chance:
            yield from scheduler.fill()
            done = ray.wait(list(scheduler.running), timeout=2)[0]
            for call in done:
                yield from scheduler.collect(call)
                progress_at = time.monotonic()
            if resources.patience() or not done:
                scheduler.cores = resources.cpus()
            if scheduler.running and not done and time.monotonic() - progress_at > resources.patience():
                _require_room(
                    {computations[name].setting for sent in scheduler.running.values() for name in sent.names}
                )
    finally:
        scheduler.cancel()
