"""Stated limits, far above real use. Past one, work is refused before it starts."""

import sys
from pathlib import Path

from caws_dist.core.errors import InputError

MAX_CAPACITY = 1_000_000_000
MAX_DIMENSIONS = 256
MAX_SHARD_WORKERS = 2**31 - 1
BYTES_A_PICK = 130
# Below this, asking the system costs more than the work does.
_ALWAYS_THERE = 32 << 20


def bytes_a_worker(dimensions: int, *, sharded: bool = False) -> int:
    """The memory to set aside for a worker with so many contexts."""
    return (44 if sharded else 92) + 8 * dimensions


def free_memory() -> int:
    """Bytes that this process may still take, under the machine's, its container's and its own limit."""
    import psutil

    free = psutil.virtual_memory().available
    for name in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            free = min(free, int(Path(name).read_text()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):
            continue
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            cap = resource.getrlimit(kind)[0]
            if cap != resource.RLIM_INFINITY:
                free = min(free, cap - taken)
    return max(int(free), 0)


def fits(size: int) -> bool:
    """Whether `size` more bytes can be had."""
    return size <= _ALWAYS_THERE or size <= free_memory()


def require_memory(size: int, what: str, way_out: str) -> None:
    """Refuse work that needs more memory than is free."""
    if not fits(size):
        raise InputError(
            f"{what} need about {size / 1e9:,.1f} GB of memory, and {free_memory() / 1e9:,.1f} GB is free. {way_out}"
        )
