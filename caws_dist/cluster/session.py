"""A Ray session: the caller's own, a cluster to join, or a private one that stays on this machine."""

import logging
import os
import secrets
import socket
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from caws_dist.core import compiled
from caws_dist.core.errors import CawsError, InputError

ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
# Otherwise Ray finds its own address by way of a public one. It would also keep a driver from joining.
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
CONNECT_SECONDS = 4


@contextmanager
def _environment(settings: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _require_reachable(address: str) -> None:
    """Ray itself would retry for minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port or address.startswith("http"):
        raise InputError(
            f'--address or RAY_ADDRESS: "{address}" is not the host:port of a Ray head, such as 127.0.0.1:6379. '
            "An http:// address is for ray job submit."
        )
    try:
        socket.create_connection((host, port), CONNECT_SECONDS).close()
    except OSError as error:
        raise CawsError(
            f"No Ray cluster answers at {address} ({error.strerror or error}). Start one with ray start --head, "
            "or leave out --address and RAY_ADDRESS to run here."
        ) from None


def _start_private(stack: ExitStack) -> None:
    home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="caws-", ignore_cleanup_errors=True)))
    # Ray asks cloud metadata services where it runs unless this file is in its HOME.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    settings = {**LOOPBACK, "RAY_AUTH_TOKEN": secrets.token_hex(32), "NUMBA_CACHE_DIR": str(compiled.cache_root())}
    if len(os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()) >= 40:  # socket paths hold 107 bytes
        settings["RAY_TMPDIR"] = "/tmp"
    stack.enter_context(_environment(settings))

    import site

    import ray
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    # Both are read once, which may have been before this function set them.
    stack.callback(setattr, ray_constants, "ENABLE_RAY_CLUSTER", ray_constants.ENABLE_RAY_CLUSTER)
    ray_constants.ENABLE_RAY_CLUSTER = False
    AuthenticationTokenLoader.instance().reset_cache()
    stack.callback(AuthenticationTokenLoader.instance().reset_cache)
    stack.callback(ray.shutdown)
    with _environment({"HOME": str(home), "PYTHONUSERBASE": site.getuserbase()}):
        ray.init("local", include_dashboard=False, log_to_driver=False, logging_level=logging.ERROR)


def _join(stack: ExitStack, address: str) -> None:
    if address != "auto":
        _require_reachable(address)
    # Something other than Ray may be listening there.
    stack.enter_context(
        _environment({"RAY_gcs_server_request_timeout_seconds": "5", "RAY_py_gcs_connect_timeout_s": "3"})
    )
    import ray
    from ray._private import ray_constants

    stack.callback(setattr, ray_constants, "NUM_REDIS_GET_RETRIES", ray_constants.NUM_REDIS_GET_RETRIES)
    ray_constants.NUM_REDIS_GET_RETRIES = 2
    stack.callback(ray.shutdown)
    try:
        ray.init(address, log_to_driver=False, logging_level=logging.ERROR)
    except Exception as error:
        cause = (str(error).strip() or type(error).__name__).splitlines()[0]
        raise CawsError(
            f"Could not join the Ray cluster at {address}: {cause} Check the address, Ray's version and its token."
        ) from None


@contextmanager
def ray_session(address: str | None = None) -> Iterator[None]:
    """Ray, for the length of the block. A session that was already open is used and left open."""
    compiled.announce_if_cold()
    running: Any = sys.modules.get("ray")
    if running is not None and running.is_initialized():
        yield
        return
    address = address or os.environ.get("RAY_ADDRESS") or "local"
    with ExitStack() as stack:
        stack.enter_context(_environment(ALWAYS))
        import ray  # noqa: F401 - before LOOPBACK, which it would remember for good

        if address == "local":
            _start_private(stack)
        else:
            _join(stack, address)
        yield
