"""A sweep's Ray task: several trials in a row, which share their workers and baselines where they can."""

import pickle
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from caws_dist.cluster import nodes
from caws_dist.cluster.runner import run_stored
from caws_dist.core.errors import CawsError, first_line
from caws_dist.core.options import OF_THE_WORKERS, Options
from caws_dist.population.source import populate
from caws_dist.simulation.result import Result
from caws_dist.simulation.trial import Depth, simulator


class Job(NamedTuple):
    policy: bytes  # a pickled Choice, so that each trial gets a user's class as it was sent
    options: Options
    seed: int
    depth: Depth
    stored: Any  # a reference to the population in Ray's object store; None for synthetic workers


class Batch(NamedTuple):
    jobs: list[Job]
    build: str  # the driver's
    seconds: float  # after which it starts no further job
    group: str | None  # the name to give its shards' placement group


class Answer(NamedTuple):
    outcomes: list[dict[str, Any] | str]  # of the first jobs: a record, without the picks, or why it failed
    seconds: float


class _Runner:
    def __init__(self, group: str | None) -> None:
        self.group = group
        self.key: Any = None
        self.simulate: Callable[..., Result] | None = None

    def run(self, job: Job) -> Result:
        import ray

        choice, options = pickle.loads(job.policy), job.options.model_copy(update={"seed": job.seed})
        if options.shards:
            return run_stored(job.stored, choice, options, job.depth, self.group)
        key = job.stored, job.seed, [getattr(options, name) for name in OF_THE_WORKERS]
        if self.simulate is None or key != self.key:
            self.simulate = None  # two populations may not fit
            self.simulate, self.key = simulator(populate(job.stored and ray.get(job.stored), options), options), key
        return self.simulate(choice, options, job.depth)


def run_batch(batch: Batch) -> Answer:
    from ray.exceptions import RayError

    nodes.require_build(batch.build)
    runner, outcomes, began = _Runner(batch.group), list[dict[str, Any] | str](), time.monotonic()
    for job in batch.jobs:
        try:
            outcomes.append(runner.run(job).record())
        except RayError:
            raise  # the cluster's trouble, which another try may not have
        except Exception as error:
            outcomes.append(
                str(error) if isinstance(error, CawsError) else f"{type(error).__name__}: {first_line(error)}"
            )
        if time.monotonic() - began > batch.seconds:
            break
    return Answer(outcomes, time.monotonic() - began)
