"""Tune alpha with Ray Tune. Any of Tune's searchers can take the place of its random search.

python examples/tune_alpha.py [FOLDER]
"""

import sys
from pathlib import Path

from ray import tune

import caws_dist

with caws_dist.ray_session():
    tuner = tune.Tuner(
        caws_dist.trainable,
        param_space={"budget": 20_000, "n_workers": 20_000, "alpha": tune.loguniform(0.25, 8)},
        tune_config=tune.TuneConfig(metric="regret", mode="min", num_samples=12, reuse_actors=True),
        run_config=tune.RunConfig(storage_path=str(Path(*sys.argv[1:2] or ["caws-results/tune"]).resolve()), verbose=0),
    )
    results = tuner.fit()
best = results.get_best_result()
print(f"best of {results.num_terminated}: alpha {best.config['alpha']:.2f}, regret {best.metrics['regret']:.0f}")
