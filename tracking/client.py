"""An MLflow client that contacts only its store, and gives up on it quickly."""

import logging
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

import filelock

from caws_dist.core.errors import InputError
from caws_dist.tables.writing import make_folder

if TYPE_CHECKING:
    from mlflow import MlflowClient

QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
# By default, one call to a server that is down blocks for four minutes.
IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "8"}
_SQLITE = "sqlite:///"


def results_root() -> Path:
    """Where relative output paths start. A Ray job's own folder is deleted with it, so there it is home."""
    return Path.home() if "working_dir_files" in Path.cwd().parts else Path()


def resolve_uri(given: str | None) -> str:
    """The tracking URI to use. A SQLite store, or a bare path to one, is made absolute."""
    uri = given or os.environ.get("MLFLOW_TRACKING_URI") or "caws-results/mlflow.db"
    if ("://" in uri and not uri.startswith((_SQLITE, "file:"))) or uri == "databricks":
        return uri
    if not uri.startswith(_SQLITE) and (uri.startswith("file:") or not uri.endswith((".db", ".sqlite", ".sqlite3"))):
        raise InputError(
            f'--tracking-uri: "{uri}" is not a store that MLflow takes. Give sqlite:///FILE or http://HOST:PORT.'
        )
    path = Path(unquote(uri.removeprefix(_SQLITE)) if uri.startswith(_SQLITE) else uri)
    return _sqlite_uri((results_root() / path.expanduser()).resolve())


def _sqlite_uri(path: Path) -> str:
    return _SQLITE + re.sub("[%?#]", lambda mark: quote(mark[0]), path.as_posix())


def database_of(uri: str) -> Path | None:
    return Path(unquote(uri.removeprefix(_SQLITE))) if uri.startswith(_SQLITE) else None


def shown(text: str) -> str:
    """Text without the passwords of any URIs in it."""
    return re.sub(r"(://[^/:@\s]*):[^/@\s]*@", r"\1:***@", text)


def configure() -> None:
    """Before MLflow is imported."""
    os.environ.update(QUIET)
    for name, value in (
        IMPATIENT | {"MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true", "MLFLOW_LOGGING_LEVEL": "ERROR"}
    ).items():
        os.environ.setdefault(name, value)


def _create(database: Path) -> None:
    """Build a store aside and move it in, because MLflow's migrations survive neither a kill nor company."""
    import sqlalchemy
    from mlflow.store.db.utils import _initialize_tables

    with filelock.FileLock(make_folder(database.parent) / f".{database.name}.lock"):
        if not database.exists():
            scratch = database.with_name(f".{database.name}.new")
            for leftover in (scratch, scratch.with_name(f"{scratch.name}-journal")):
                leftover.unlink(missing_ok=True)
            engine = sqlalchemy.create_engine(_sqlite_uri(scratch))
            _initialize_tables(engine)  # type: ignore[no-untyped-call]
            engine.dispose()
            scratch.replace(database)


def connect(uri: str) -> "MlflowClient":
    configure()
    from mlflow import MlflowClient

    logging.getLogger("alembic").setLevel(logging.ERROR)
    database = database_of(uri)
    if database is None:
        return MlflowClient(uri)
    _create(database)
    with filelock.FileLock(database.parent / f".{database.name}.lock"):  # the first client adds the default experiment
        return MlflowClient(uri)


def experiment_id(client: "MlflowClient", uri: str, name: str) -> str:
    """The experiment of this name or, since a deleted one keeps its name, the first "name (n)" that is free."""
    from mlflow.exceptions import MlflowException

    database = database_of(uri)
    artifacts = None if database is None else (database.parent / "mlartifacts").as_uri()
    for attempt in range(1, 1000):
        candidate = name if attempt == 1 else f"{name} ({attempt})"
        if (found := client.get_experiment_by_name(candidate)) is None:
            try:
                return client.create_experiment(candidate, artifacts)
            except MlflowException:  # perhaps another process was quicker
                if (found := client.get_experiment_by_name(candidate)) is None:
                    raise
        if found.lifecycle_stage == "active":
            return str(found.experiment_id)
    raise InputError(f'MLflow: every experiment named "{name}" is deleted. Choose another name.')


def log_trial(client: "MlflowClient", run: str, params: Mapping[str, Any], record: Mapping[str, Any]) -> None:
    """Log a finished trial and end its run. Doing it twice adds nothing."""
    from mlflow import entities

    metric, param = entities.Metric, entities.Param  # type: Any, Any
    when, curves = int(record["finished"] * 1000), record["curves"]
    figures = {k: v for k, v in record["figures"].items() if isinstance(v, int | float) and k not in params}
    metrics = [metric(name, float(value), when, 0) for name, value in figures.items()]
    for name in curves.keys() - {"spent"}:
        points = dict(zip(map(round, curves["spent"]), curves[name], strict=True))
        metrics += [metric(f"{name}_by_spend", value, when, spent) for spent, value in points.items()]
    texts = {
        re.sub(r"[^\w .-]", "_", k): str(v).removesuffix(".0" if isinstance(v, float) else "")
        for k, v in params.items()
    }
    client.log_batch(run, metrics, [param(name, text[:6000]) for name, text in texts.items()])
    client.set_terminated(run, "FINISHED", when)


def version_tags(versions: Mapping[str, str]) -> dict[str, str]:
    return {f"version.{name}": version for name, version in versions.items()}
