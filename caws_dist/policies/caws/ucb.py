"""Equations 4 to 6: a cube's statistics, and its upper confidence bound (UCB).

Equation 6 is U = mean + sqrt(2 ln t / pulls). It is kept as mean + width * radius, where the width
belongs to the cube and the radius to the step. So a worker's density U / cost is a line in the radius.
"""

from typing import Any

import numpy as np

from caws_dist.core.compiled import inline


@inline
def count_pulls(cube: Any, pulls: int) -> None:
    """Equation 4."""
    cube.pulls += pulls
    cube.width = 1 / np.sqrt(cube.pulls)


@inline
def add_reward(cube: Any, reward: float) -> None:
    """Equation 5, over the rewards that have arrived."""
    cube.received += 1
    cube.rewards += reward
    cube.mean = cube.rewards / cube.received


@inline
def radius_at(t: float) -> float:
    """The part of Equation 6 that all cubes share."""
    return float(np.sqrt(2 * np.log(t)))


@inline
def index(cube: Any, radius: float) -> float:
    """Equation 6."""
    value: float = cube.mean + cube.width * radius
    return value


@inline
def density_line(cube: Any, cost: int) -> tuple[float, float]:
    """Equation 6 over a worker's cost, as the base and slope of a line in the radius."""
    return cube.mean / cost, cube.width / cost


@inline
def density(cube: Any, cost: int, radius: float) -> float:
    """Line 2 of Algorithm 2: the value by which workers are ranked."""
    base, slope = density_line(cube, cost)
    return base + slope * radius
