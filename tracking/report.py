"""report.html: one file, with no script and no link to anything outside it."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from html import escape

import polars as pl

from tracking import statistics
from tracking.results import Results, number
from tracking.statistics import interval

_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff }
body { max-width: 1150px; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: .2rem; overflow-wrap: anywhere } h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
p { max-width: 52rem } .scroll { overflow: auto; max-height: 36rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem; text-align: right; white-space: nowrap; border-bottom: 1px solid #eee }
th { position: sticky; top: 0; background: #f4f4f4 } th:first-child, td:first-child { text-align: left }
img { width: 100%; margin: .5rem 0 } img.half { width: 560px; max-width: 100% }
pre { background: #f4f4f4; padding: .8rem; overflow: auto }
.warning { border-left: 4px solid #D55E00; padding-left: .8rem }
"""


def _table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f'<div class="scroll"><table>{line("th", head)}{"".join(line("td", row) for row in rows)}</table></div>'


def _images(pictures: Mapping[str, bytes], marker: str) -> str:
    tags = []
    for name, png in pictures.items():
        if marker in name:
            size = "half" if int.from_bytes(png[16:20]) < 1100 else "full"  # the width, from the PNG's header
            source = base64.b64encode(png).decode()
            tags.append(
                f'<img class="{size}" alt="{escape(name.replace("_", " "))}" src="data:image/png;base64,{source}">'
            )
    return "\n".join(tags)


def _ranking(results: Results) -> Iterator[str]:
    leader, ranked = statistics.ranking(results)
    rows = []
    for row in ranked.iter_rows(named=True):
        gap, half = row["difference"], row["difference_ci"]
        verdict = (
            "" if half is None else "no clear difference" if abs(gap) <= half else "ahead" if gap > 0 else "behind"
        )
        paired = ["", ""] if row["policy"] == leader else [interval(row, "difference", signed=True), verdict]
        share = f"{row['revenue'] / row['oracle_revenue']:.1%}" if row["oracle_revenue"] else ""
        rows.append([row["policy"], interval(row, "revenue"), share, *paired])
    yield "<h2>Ranking</h2><p>Revenue, averaged over all settings. Differences are paired: the same workers, and the"
    yield " same k-th reward of each, under both policies. ± gives a 95% interval over seeds.</p>"
    yield _table(["policy", "revenue", "of oracle", f"difference from {leader}", ""], rows)


def _theory(results: Results) -> Iterator[str]:
    split = statistics.summary(results).filter(pl.col("partition_regret").is_not_null())
    growth = statistics.growth(results)
    if len(split) or growth is not None:
        yield "<h2>Theory</h2>"
    if len(split):
        yield "<p>CAWS loses the partition part even if it knows every cube's quality, and the learning part in finding"
        yield " out. Theorem 1's bound needs a Hölder constant and the paper's grid.</p>"
        parts = ("regret", "partition_regret", "learning_regret")
        rows = [
            [*(number(row[a]) for a in (*results.axes, "policy")), *(interval(row, part) for part in parts),
             "not defined" if row["regret_bound"] is None else f"{row['regret_bound']:.1e}"]
            for row in split.iter_rows(named=True)
        ]  # fmt: skip
        yield _table([*results.axes, "policy", "regret", "partition", "learning", "Theorem 1's bound"], rows)
    if growth is not None:
        yield "<p>The exponent is the slope of ln regret on ln budget. Theorem 1 has M/(alpha+M), times ln B.</p>"
        by = growth.columns[: growth.columns.index("seeds")]
        rows = [
            [
                *(number(row[name]) for name in by),
                interval(row, "exponent", digits=3),
                interval(row, "theory", digits=3),
            ]
            for row in growth.iter_rows(named=True)
        ]
        yield _table([*by, "fitted exponent", "M/(alpha+M)"], rows)


def _body(results: Results, pictures: Mapping[str, bytes]) -> Iterator[str]:
    manifest = results.manifest
    yield f"<h1>{escape(manifest.name)}</h1><p>{escape(manifest.description)}</p>"
    yield f"<p>Population: {escape(manifest.population)}."
    yield f"{len(results.table):,} of {len(manifest.trials):,} trials finished.</p>"
    for warning in [*dict.fromkeys(f"Failed: {error}" for error in manifest.failures.values()), *results.notes][:8]:
        yield f'<p class="warning">{escape(warning)}</p>'
    yield from _ranking(results)
    for title, marker in (
        ("By option", "_vs_"),
        ("Over the budget spent", "_over_spend"),
        ("The context space", "map_"),
    ):
        if images := _images(pictures, marker):
            yield f"<h2>{title}</h2>{images}"
    yield from _theory(results)
    yield "<h2>All means</h2>" + _table(*statistics.summary_text(results))
    yield "<h2>To repeat it</h2><p>Save this as sweep.yaml in the folder from which the sweep was started,"
    yield "and run <code>caws sweep sweep.yaml</code>.</p>"
    yield f"<pre>{escape(manifest.settings)}</pre>"
    yield f"<p>{escape(', '.join(f'{name} {version}' for name, version in manifest.versions.items()))}</p>"


def page(results: Results, pictures: Mapping[str, bytes]) -> str:
    """The report, with these PNG figures by name."""
    head = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{escape(results.manifest.name)}</title><style>{_CSS}</style></head><body>"
    )
    return "\n".join([head, *_body(results, pictures), "</body></html>\n"])
