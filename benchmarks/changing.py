"""`adaptive` beside `thompson` on crowds that change, at other sizes and rhythms than the scorecard's."""

import caws_dist
from benchmarks.quality import show

SHAPES = {
    "few": {"n_workers": 12, "budget": 500},
    "many": {"n_workers": 600},
    "brief": {"windows": 8, "budget": 300},
    "batches": {"delay": 200},
    "fast": {"change_rate": 4},
    "dear": {"cost_max": 8, "budget": 4000},
}


def main():
    populations = {
        f"{name}, {shape}": {"synthetic": name, "capacity_min": 1000, "capacity_max": 1000, "n_workers": 70} | options
        for name in ("churn", "wandering", "careless", "context-flip")
        for shape, options in SHAPES.items()
    }
    with caws_dist.ray_session():
        show({"populations": populations, "space": {"policy": ["adaptive", "thompson"]}, "seeds": 5}, ["population"])
