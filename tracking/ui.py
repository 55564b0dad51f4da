"""MLflow's interface, on loopback."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress

from caws_dist.core.errors import CawsError, InputError
from tracking import client as mlflow

START_SECONDS = 90
FIRST_PORT = 5000


def runs_link(base: str, uri: str) -> str:
    """A link to the runs of the experiment used last. MLflow's front page is an empty view for GenAI."""
    try:
        client = mlflow.connect(uri)
        experiments = [experiment.experiment_id for experiment in client.search_experiments()]
        latest = client.search_runs(experiments[:100], order_by=["attributes.end_time DESC"], max_results=1)
    except Exception as error:
        cause = str(error).strip().splitlines()[0][:200]
        raise CawsError(
            mlflow.shown(f"{uri}: MLflow cannot read this store ({cause}). Check --tracking-uri.")
        ) from None
    experiment = latest[0].info.experiment_id if latest else "0"
    return f"{base.rstrip('/')}/#/experiments/{experiment}/runs?workflowType=machine_learning"


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _answers(port: int) -> bool:
    from http.client import HTTPConnection, HTTPException

    try:
        connection = HTTPConnection("127.0.0.1", port, timeout=2)
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False


def serve(uri: str, port: int | None, show: Callable[[str], None]) -> None:
    """Run the server until interrupted, calling `show` with the link once it answers."""
    if uri.startswith("http"):
        show(mlflow.shown(runs_link(uri, uri)))
        return
    if (database := mlflow.database_of(uri)) and not database.exists():
        raise InputError(f"{database}: there is no MLflow store here. Run a sweep first, or give --tracking-uri.")
    if port is not None and _is_listening(port):
        raise InputError(f"--port: {port} is in use. Choose another, or leave it out.")
    port = port or next(p for p in range(FIRST_PORT, 65536) if not _is_listening(p))
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--backend-store-uri", uri, "--workers", "1"]
    # Without background jobs it starts in half the time and a sixth of the memory.
    environment = os.environ | mlflow.QUIET | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryFile() as log:
        server = subprocess.Popen(
            [*command, "--host", "127.0.0.1", "--port", str(port)], env=environment, stdout=log, stderr=log
        )
        try:
            link, deadline = runs_link(f"http://127.0.0.1:{port}", uri), time.monotonic() + START_SECONDS
            while server.poll() is None and time.monotonic() < deadline and not _answers(port):
                time.sleep(0.2)
            if _answers(port):
                show(link)
                while server.poll() is None:  # not wait(), which misses a signal that another thread gets
                    time.sleep(0.2)
            log.seek(0)
            last = log.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise CawsError(mlflow.shown(f"MLflow's server stopped or did not start: {last}"))
        except KeyboardInterrupt:
            pass
        finally:
            _stop(server)


def _stop(server: "subprocess.Popen[bytes]") -> None:
    """End the server and the processes that it started."""
    import psutil

    if server.poll() is None:
        family = [psutil.Process(server.pid), *psutil.Process(server.pid).children(recursive=True)]
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.terminate()
        psutil.wait_procs(family, timeout=10)
