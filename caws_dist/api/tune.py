"""A trainable for Ray Tune, for searches that a grid cannot express."""

from typing import Any

from caws_dist.api.run import run


def trainable(config: dict[str, Any], **fixed: Any) -> dict[str, Any]:
    """Run one simulation with the keywords of `run`, and report the keys of `caws run --json`.

    Options that are not searched go in `config` too or, if large like a data frame, through
    `ray.tune.with_parameters`. Tune runs each trial in a folder of its own: give absolute paths.
    """
    return {name: value for name, value in run(**fixed, **config).to_dict().items() if value is not None}
