"""A node with another caws-dist would give other results under this one's ids, so it is refused."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from caws_dist.core.errors import CawsError
from caws_dist.version import __version__

ANSWER_SECONDS = 30


@cache
def build() -> str:
    """The version, with a digest of the source: two checkouts can differ under one version number."""
    sources = (path.read_text("utf-8") for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return f"{__version__} (source {hashlib.sha256(''.join(sources).encode()).hexdigest()[:8]})"


def _mismatch(node: str, theirs: str, ours: str) -> CawsError:
    return CawsError(
        f"The Ray node {node} has caws-dist {theirs}, and the driver has {ours}. Install the same on every node."
    )


def _name(node: dict[str, Any]) -> str:
    return f"{node['NodeManagerHostname']} ({node['NodeManagerAddress']}, id {node['NodeID'][:8]})"


def require_build(drivers: str) -> None:
    """In a Ray worker, before any work."""
    if build() != drivers:
        import ray

        here, nodes = ray.get_runtime_context().get_node_id(), ray.nodes()  # type: ignore[no-untyped-call]
        raise _mismatch(next(_name(node) for node in nodes if node["NodeID"] == here), build(), drivers)


def require_same_build() -> None:
    """In the driver: ask every node. One that does not answer is left to `require_build`."""
    import ray
    from ray.exceptions import RayError
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    def installed() -> str:  # nested, so that it travels whole and needs nothing of the node's install
        try:
            from caws_dist.version import __version__ as version
        except ImportError:
            return "not installed"
        try:
            from caws_dist.cluster.nodes import build as theirs
        except ImportError:
            return version
        return theirs()

    ask: Any = ray.remote(num_cpus=0, max_retries=0)(installed)
    calls = {
        ask.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)).remote(): node
        for node in ray.nodes()  # type: ignore[no-untyped-call]
        if node["Alive"]
    }
    for call in ray.wait(list(calls), num_returns=len(calls), timeout=ANSWER_SECONDS)[0]:
        try:
            theirs = ray.get(call)
        except RayError:
            continue
        if theirs != build():
            raise _mismatch(_name(calls[call]), theirs, build())
