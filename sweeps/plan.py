"""From a sweep file to checked trials with stable ids. Nothing is started here."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

from caws_dist.cluster.parts import require_static
from caws_dist.core import money
from caws_dist.core.errors import InputError, suggest
from caws_dist.core.options import SYNTHETIC_ONLY, Options, checked
from caws_dist.policies.caws.grid import cells_an_axis
from caws_dist.policies.loading import source_digest
from caws_dist.policies.registry import Choice, choose
from caws_dist.population.fleet import CONTEXTS
from caws_dist.population.source import Tables, complete, fingerprint, tables_of
from caws_dist.population.synthetic import FLEET
from caws_dist.population.types import Fleet
from caws_dist.simulation.theory import holder_constant
from caws_dist.simulation.trial import Depth
from sweeps.space import expand
from sweeps.sweep_file import OWN, SweepFile
from tracking.folder import Manifest, Trial

_ALWAYS_READ = ("budget", "policy", "seed", "n_workers", "shards", "round_size", *SYNTHETIC_ONLY)


@dataclass(frozen=True)
class Computation:
    choice: Choice
    options: Options
    dimensions: int
    depth: Depth


@dataclass
class SweepPlan:
    manifest: Manifest
    jobs: dict[str, Computation]  # by computation
    tables: Tables | None


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:20]


def _set_options(options: Options) -> dict[str, Any]:
    """Defaults are left out of ids, so that a later release can add options without changing any."""
    return options.model_dump(mode="json", exclude_defaults=True)


def _essence(job: Computation) -> dict[str, Any]:
    """The options that can change a trial's results."""
    options, reads = job.options, job.choice.kind.reads
    essence = {name: value for name, value in _set_options(options).items() if name in (*_ALWAYS_READ, *reads)}
    essence.pop("context", None)  # the data's digest covers it
    if "context" in reads or options.synthetic:
        essence["dimensions"] = job.dimensions
    if "grid" in reads:
        theorem = cells_an_axis(money.to_micros(options.budget or 0), options.alpha, job.dimensions)
        essence["grid"], holder = options.grid or theorem, holder_constant(options)
        # Beyond choosing the grid, alpha matters only to the theorem's bound.
        essence["alpha"] = [options.alpha, holder] if holder and essence["grid"] == theorem else None
    if not options.shards:
        essence.pop("round_size", None)
    return essence


@dataclass
class _Planner:
    sweep: SweepFile
    tables: Tables | None
    choices: dict[str, tuple[Choice, str]] = field(default_factory=dict)  # with their code's revision
    digests: dict[tuple[str, ...] | None, str] = field(default_factory=dict)
    jobs: dict[str, Computation] = field(default_factory=dict)

    def choice(self, name: str) -> tuple[Choice, str]:
        if name not in self.choices:
            choice = choose(name, self.sweep.folder)
            self.choices[name] = (
                choice,
                source_digest(choice.user_class) if choice.user_class else str(choice.kind.revision),
            )
        return self.choices[name]

    def data(self, context: tuple[str, ...] | None) -> str | None:
        if self.tables is not None and context not in self.digests:
            self.digests[context] = fingerprint(self.tables.population(context))
        return self.digests.get(context)

    def trial(self, point: dict[str, Any]) -> Trial:
        choice, revision = self.choice(point.get("policy", "caws"))
        own = {key.removeprefix(OWN): value for key, value in point.items() if key.startswith(OWN)}
        given = {key: value for key, value in point.items() if key in Options.model_fields}
        given["policy_options"] = {name: value for name, value in own.items() if choice.takes(name)}
        options = complete(checked(Options, given), from_table=self.tables is not None)
        choice.check(options)
        everyone = self.tables.for_simulation(options) if self.tables else None
        if options.shards:
            require_static(options, everyone)
        if everyone is not None:
            contexts = everyone.context_names[: options.dimensions]
        else:
            contexts = (
                CONTEXTS if options.synthetic == FLEET else tuple(f"x{i + 1}" for i in range(options.dimensions or 0))
            )

        # Maps show one seed, and cost a tenth of a short trial.
        first_seed = next(iter(self.jobs.values())).options.seed if self.jobs else options.seed
        depth: Depth = "maps" if options.seed == first_seed else "theory"
        job, data = Computation(choice, options, len(contexts), depth), self.data(options.context)
        computation = _digest([_essence(job), revision, data if "context" in choice.kind.reads else self.data(())])
        self.jobs.setdefault(computation, job)
        shown = point | {"budget": options.budget, "policy": options.policy, "seed": options.seed}
        if options.synthetic:
            shown |= {"synthetic": options.synthetic, "n_workers": options.n_workers}
        return Trial(_digest([_set_options(options), own, revision, data]), computation, shown, list(contexts), data)

    def population(self, trials: list[Trial]) -> str:
        if self.tables is None:
            return f"synthetic ({', '.join(dict.fromkeys(trial.options['synthetic'] for trial in trials))})"
        kind = "replay of " if self.tables.outcomes else ""
        first = next(iter(self.jobs.values())).options
        kind += "moving workers of " if isinstance(self.tables.population(first.context), Fleet) else ""
        return f"{kind}{self.tables.workers.name}"


def _tables(sweep: SweepFile) -> Tables | None:
    table, outcomes = sweep.path("table"), sweep.path("outcomes")
    for path in (table, outcomes):
        if path is not None and not path.exists() and sweep.needs:
            raise InputError(f"{sweep.document.name} needs {path}, which is missing. {sweep.needs.strip()}")
    return tables_of(table, outcomes, sweep.reading())


def make_plan(sweep: SweepFile) -> SweepPlan:
    points, planner = expand(sweep), _Planner(sweep, _tables(sweep))
    if planner.tables:
        planner.tables.population(checked(Options, {"context": points[0].get("context")}).context)
    try:
        trials = list({trial.id: trial for trial in map(planner.trial, points)}.values())
    except InputError as error:
        key = str(error).partition(":")[0]
        raise InputError(f"{sweep.document.place('space', key)}: {error}") from None
    choices = [choice for choice, _ in planner.choices.values()]
    for key in {key for point in points for key in point if key.startswith(OWN)}:
        if not any(choice.takes(key.removeprefix(OWN)) for choice in choices):
            valid = [OWN + parameter.name for choice in choices for parameter in choice.parameters()]
            way_out = suggest(key, valid) if valid else "Only users' policies have options of their own."
            raise InputError(f'{sweep.document.place("space", key)}: no policy here takes "{key}". {way_out}')

    names = [name for name in (*sweep.space, "case") if name not in ("policy", "seed")]
    axes = [name for name in names if len({repr(point.get(name)) for point in points}) > 1]
    manifest = Manifest(
        sweep.name, sweep.description.strip(), planner.population(trials), sweep.settings(), axes, trials
    )
    return SweepPlan(manifest, planner.jobs, planner.tables)
