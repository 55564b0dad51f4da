from types import SimpleNamespace

import polars as pl
import pytest

from tracking import statistics, style
from tracking.client import shown
from tracking.publish import file_name


def results(rows, axes=("budget",)):
    table = pl.DataFrame(rows, ["policy", "budget", "seed", "revenue"], orient="row")
    table = table.with_columns(regret="revenue", oracle_revenue=100, contexts=pl.lit("a,b"))
    return SimpleNamespace(table=table, axes=list(axes), has_regret=True)


def test_students_interval():
    # A standard deviation of 2 over three seeds: 4.303 * 2 / sqrt(3).
    table = results([("a", 1, 0, 8.0), ("a", 1, 1, 10), ("a", 1, 2, 12), ("b", 1, 0, 5)]).table
    found = statistics.means(table, ["policy"], ["revenue"])
    assert found["revenue"].to_list() == [10, 5] and found["revenue_ci"].to_list() == [
        pytest.approx(4.968, abs=0.001),
        None,
    ]


def test_differences_are_paired_by_seed():
    rows = [
        (policy, 1, seed, 30.0 * seed + lead)
        for seed in range(3)
        for policy, lead in (("a", 0), ("b", 2), ("oracle", 9))
    ]
    leader, ranked = statistics.ranking(results(rows))
    assert leader == "b" and ranked.select("policy", "difference", "difference_ci").rows() == [
        ("oracle", 7, 0),
        ("b", 0, 0),
        ("a", -2, 0),
    ]


def test_the_growth_exponent():
    growth = statistics.growth(
        results([("caws", b, seed, (seed + 1) * b**0.5) for b in (4, 9, 100) for seed in (0, 1)])
    )
    assert growth.select("exponent", "theory").row(0) == pytest.approx((0.5, 2 / 3))


def test_each_policy_has_its_own_colour_and_marker():
    looks = [
        style.look(name)
        for name in ("oracle", "adaptive", "caws", "bkube", "eps-first", "cheapest", "random", "my:Own")
    ]
    assert len({look["color"] for look in looks}) == len({look["marker"] for look in looks}) == 8


def test_names_and_addresses_are_made_harmless():
    names = [file_name(name) for name in ("../a", "..", "a/b", "a:b", "-rf", "", "été 2")]
    assert len(set(names)) == 7 and names[-1] == "été 2"
    assert not any("/" in name or name[0] in ".-" for name in names)
    assert shown("at postgresql://me:secret@host/db") == "at postgresql://me:***@host/db"
