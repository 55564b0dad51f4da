"""Awkward populations, for comparing policies away from the named synthetic ones."""

import numpy as np
import polars as pl


def _table(rng, size, dimensions, ability, cost=None, capacity=None):
    x = rng.random((size, dimensions))
    cost = rng.uniform(1, 1.5, size) if cost is None else cost
    capacity = rng.integers(20, 41, size) if capacity is None else np.broadcast_to(capacity, size)
    terms = {"id": np.arange(size), "cost": cost, "capacity": capacity, "ability": ability(x, cost).clip(0, 1)}
    return pl.DataFrame(terms | {f"x{i}": x[:, i] for i in range(dimensions)})


def _bump(x, centre, width):
    return np.exp(-((x[:, : len(centre)] - centre) ** 2).sum(axis=1) / (2 * width**2))


def awkward(name, seed):
    """A worker table and its budget."""
    rng, n = np.random.default_rng(seed), 50_000
    wide = np.exp(rng.uniform(0, np.log(1000), n))
    budget, size, dimensions, ability, terms = {
        "thin diagonal": (5e4, n, 2, lambda x, c: 0.1 + 0.8 * (abs(x[:, 0] - x[:, 1] - 0.2) < 0.01), {}),
        "thin ring": (5e4, n, 2, lambda x, c: 0.2 + 0.7 * (abs(np.hypot(*(x - 0.5).T) - 0.3) < 0.01), {}),
        "sharp box": (5e4, n, 3, lambda x, c: 0.1 + 0.8 * (abs(x - [0.3, 0.8, 0.5]) < 0.1).all(axis=1), {}),
        "needle": (1e5, n, 2, lambda x, c: 0.3 + 0.65 * _bump(x, [0.83, 0.21], 0.025), {}),
        "chequerboard": (5e4, n, 2, lambda x, c: 0.2 + 0.6 * ((x * 8).astype(int).sum(axis=1) % 2), {}),
        "ten dimensions, all matter": (5e4, n, 10, lambda x, c: 0.5 + 1.5 * (x.mean(axis=1) - 0.5), {}),
        "ten dimensions, three matter": (5e4, n, 10, lambda x, c: 0.1 + 0.8 * _bump(x, [0.3, 0.7, 0.5], 0.2), {}),
        "dear are best": (5e4, n, 2, lambda x, c: 0.9 * (c / 5) ** 2, {"cost": rng.uniform(1, 5, n)}),
        "a dear few are best": (
            1e5, n, 2, lambda x, c: np.where(c > 4, 0.9, 0.06),
            {"cost": np.where(rng.random(n) < 0.05, 5, 1) + rng.random(n) / 4},
        ),
        "costs 1,000 times apart": (5e4, n, 2, lambda x, c: x.mean(axis=1), {"cost": wide}),
        "flat pay": (5e4, n, 2, lambda x, c: x.mean(axis=1), {"cost": np.ones(n)}),
        "capacity 1": (1e4, n, 2, lambda x, c: x[:, 0] * x[:, 1], {"capacity": 1}),
        "few workers, no limit": (5e4, 200, 2, lambda x, c: rng.beta(2, 3, len(c)), {"capacity": 10**6}),
        "rare rewards": (1e5, n, 2, lambda x, c: 0.04 * x[:, 0] * x[:, 1], {}),
        "rare and alike": (1e5, n, 2, lambda x, c: np.full(len(c), 0.01), {}),
        "rare, a few stars": (1e5, 10_000, 2, lambda x, c: np.where(rng.random(len(c)) < 0.01, 0.6, 0.004), {}),
        "all alike": (5e4, n, 2, lambda x, c: np.full(len(c), 0.5), {}),
        "all alike, costs far apart": (5e4, n, 2, lambda x, c: np.full(len(c), 0.1), {"cost": wide}),
        "good or useless": (5e4, 10_000, 2, lambda x, c: np.where(rng.random(len(c)) < 0.2, 0.95, 0.05), {}),
        "tiny budget": (200, 1000, 2, lambda x, c: x.mean(axis=1), {}),
    }[name]  # fmt: skip
    return _table(rng, size, dimensions, ability, **terms), budget


NAMES = (
    "thin diagonal", "thin ring", "sharp box", "needle", "chequerboard", "ten dimensions, all matter",
    "ten dimensions, three matter", "dear are best", "a dear few are best", "costs 1,000 times apart", "flat pay",
    "capacity 1", "few workers, no limit", "rare rewards", "rare and alike", "rare, a few stars", "all alike",
    "all alike, costs far apart", "good or useless", "tiny budget",
)  # fmt: skip


def million():
    """A million workers with text ids, as a user's table would have them."""
    table = _table(np.random.default_rng(0), 10**6, 2, lambda x, c: x.mean(axis=1)).drop("ability")
    return table.with_columns(pl.col("cost").round(2), pl.col("x0", "x1").round(6), id="w" + pl.col("id").cast(str))
