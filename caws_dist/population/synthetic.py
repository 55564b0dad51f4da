"""Named synthetic populations. Worker i is the same whatever N, so a shard makes its own slice."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from caws_dist.core import money
from caws_dist.core.arrays import Array, chunks
from caws_dist.core.errors import InputError, suggest
from caws_dist.core.options import Options
from caws_dist.core.randomness import salt, uniforms
from caws_dist.population.types import Population, Truth, Workers

FLEET = "fleet"

# From uniform contexts and a worker's own uniform draw, to its contexts and its ability.
Shape = Callable[[Array, Callable[[], Array]], tuple[Array, Array]]


def _bump(x: Array, centre: tuple[float, float], width: float) -> Array:
    height: Array = np.exp(-((x[:, 0] - centre[0]) ** 2 + (x[:, 1] - centre[1]) ** 2) / (2 * width**2))
    return height


def _linear(x: Array, luck: Callable[[], Array]) -> tuple[Array, Array]:
    return x, x.mean(axis=1)


def _peaks(x: Array, luck: Callable[[], Array]) -> tuple[Array, Array]:
    return x, np.minimum(0.1 + 0.8 * _bump(x, (0.2, 0.7), 0.06) + 0.5 * _bump(x, (0.7, 0.3), 0.15), 1)


def _sparse(x: Array, luck: Callable[[], Array]) -> tuple[Array, Array]:
    return x, 0.1 + 0.8 * _bump(x, (0.3, 0.6), 0.2)


def _heavy_tailed(x: Array, luck: Callable[[], Array]) -> tuple[Array, Array]:
    from scipy.special import expit, ndtri

    z = ndtri(np.maximum(x, 2.0**-54))
    return np.exp(2 * z), expit(z[:, 0] + 0.7 * z[:, 1] - 2.5)


def _no_signal(x: Array, luck: Callable[[], Array]) -> tuple[Array, Array]:
    return x, 1 - np.sqrt(1 - luck())  # the inverse distribution function of Beta(1, 2)


def _mixed(x: Array, luck: Callable[[], Array]) -> tuple[Array, Array]:
    from scipy.special import betaincinv

    mean = 0.05 + 0.7 * x.mean(axis=1)
    return x, betaincinv(4 * mean, 4 * (1 - mean), luck())


class Recipe(NamedTuple):
    """A shape with its default size."""

    shape: Shape
    dimensions: int = 2
    fewest_dimensions: int = 1
    n_workers: int = 100_000
    budget: float = 100_000


RECIPES = {
    "linear": Recipe(_linear),
    "peaks": Recipe(_peaks, fewest_dimensions=2),
    "sparse": Recipe(_sparse, dimensions=6, fewest_dimensions=2),
    "heavy-tailed": Recipe(_heavy_tailed, dimensions=3, fewest_dimensions=2),
    "no-signal": Recipe(_no_signal, n_workers=20_000),
    "mixed": Recipe(_mixed),
    "small": Recipe(_linear, n_workers=5_000, budget=3_000),
}


def with_defaults(options: Options) -> Options:
    """`options` with the name, size and budget of its synthetic population filled in."""
    name = options.synthetic or "linear"
    defaults: dict[str, object]
    if name == FLEET:
        if options.dimensions not in (None, 2):
            raise InputError("dimensions: a fleet has two contexts, distance and battery. Leave it out.")
        defaults = {"n_workers": 500, "dimensions": 2, "budget": 1500.0, "windows": 1300}
    elif name in RECIPES:
        recipe = RECIPES[name]
        if (options.dimensions or recipe.dimensions) < recipe.fewest_dimensions:
            raise InputError(f'dimensions: "{name}" needs {recipe.fewest_dimensions} or more. Raise it.')
        if options.windows is not None:
            raise InputError(f'windows: "{name}" workers do not move. Leave it out, or use --synthetic fleet.')
        defaults = {"n_workers": recipe.n_workers, "dimensions": recipe.dimensions, "budget": float(recipe.budget)}
    else:
        raise InputError(f'synthetic: no population is called "{name}". {suggest(name, [*RECIPES, FLEET])}')
    missing = {key: value for key, value in defaults.items() if getattr(options, key) is None}
    return options.model_copy(update={**missing, "synthetic": name})


def draw_terms(options: Options, numbers: Array) -> tuple[Array, Array]:
    """The cost and capacity of the workers with these numbers, uniform over the options' ranges."""

    def between(low: int, high: int, purpose: str) -> Array:
        return low + (uniforms(salt(options.seed, purpose), numbers) * (high - low + 1)).astype(np.int64)

    cost = between(money.to_micros(options.cost_min), money.to_micros(options.cost_max), "cost")
    return cost, between(options.capacity_min, options.capacity_max, "capacity")


def generate(options: Options, first: int, last: int) -> Population:
    """Workers `first` to `last` - 1, for options that went through `with_defaults`."""
    assert options.synthetic and options.dimensions
    size, shape = last - first, RECIPES[options.synthetic].shape
    cost, capacity, ability = np.empty(size, np.int64), np.empty(size, np.int32), np.empty(size)
    contexts = np.empty((size, options.dimensions), order="F")
    for rows in chunks(size):
        numbers = np.arange(first + rows.start, first + rows.stop)
        cost[rows], capacity[rows] = draw_terms(options, numbers)
        for axis in range(options.dimensions):
            contexts[rows, axis] = uniforms(salt(options.seed, "context"), numbers, axis)
        contexts[rows], ability[rows] = shape(contexts[rows], partial(uniforms, salt(options.seed, "luck"), numbers))
    names = tuple(f"x{axis + 1}" for axis in range(options.dimensions))
    return Population(Workers(cost, capacity, contexts, first), Truth(ability), names)
