"""Everything that is made from a folder's stored trials: tables, figures and the report."""

import hashlib
import io
import re
from itertools import chain
from pathlib import Path

from caws_dist.tables.writing import make_folder, replacing, write_table
from tracking import statistics
from tracking.results import Results


def file_name(name: str) -> str:
    """A user's name as one harmless path component. Names that had to change stay distinct."""
    safe = re.sub(r"[^\w .-]", "_", name)[:60].strip(" .-")
    return name if safe == name and name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:6]}".lstrip("-")


def _save(path: Path, content: bytes) -> Path:
    with replacing(path) as scratch:
        scratch.write_bytes(content)
    return path


def publish(results: Results) -> list[Path]:
    """Write them all, and return their paths."""
    from tracking import figures, maps, report, style

    folder = results.folder.path
    if not len(results.table):  # an earlier grid's must not pass for this one's
        for name in ("results.csv", "results.parquet", "summary.csv", "growth.csv", "report.html"):
            (folder / name).unlink(missing_ok=True)
        return []
    tables = {"results.csv": results.table, "results.parquet": results.table}
    tables["summary.csv"] = statistics.summary(results)
    (folder / "growth.csv").unlink(missing_ok=True)
    if (growth := statistics.growth(results)) is not None:
        tables["growth.csv"] = growth
    for name, table in tables.items():
        write_table(table, folder / name)

    written, gallery = [folder / name for name in tables], make_folder(folder / "figures")
    pictures: dict[str, bytes] = {}
    with style.drawing():
        for name, figure in chain(figures.line_figures(results), maps.map_figures(results)):
            for kind in ("png", "pdf"):
                figure.savefig(buffer := io.BytesIO(), format=kind, dpi=150)
                figure.set_layout_engine("none")  # laid out once is enough
                written.append(_save(gallery / f"{file_name(name)}.{kind}", buffer.getvalue()))
                pictures.setdefault(name, buffer.getvalue())
    for path in gallery.iterdir():  # those of an earlier grid
        if path not in written and re.fullmatch(r"((revenue|regret)_(vs_.+|over_spend)|map_.+)\.(png|pdf)", path.name):
            path.unlink()
    return [*written, _save(folder / "report.html", report.page(results, pictures).encode())]
