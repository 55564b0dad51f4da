import json
import shutil
import sqlite3
import tempfile
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from support import ROOT, caws, write

import caws_dist
from caws_dist import Campaign, InputError
from caws_dist.policies.registry import POLICIES

LIVE = [name for name in POLICIES if name != "oracle"]


def crowd(size=30, capacity=4, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random(size)
    terms = {"id": [f"{i:03}" for i in range(size)], "cost": rng.integers(4, 9, size) / 4, "capacity": capacity}
    return pl.DataFrame(terms | {"x": 50 * x, "y": rng.random(size), "ability": x})


@pytest.fixture
def campaign():
    with Campaign.create("c.db", crowd(), budget=40) as opened:
        yield opened


@pytest.mark.parametrize("policy", [*LIVE, f"{ROOT}/examples/thompson.py:Thompson"], ids=lambda name: name[-9:])
@pytest.mark.parametrize(("reopen", "delay", "replay"), [(0, 0, False), (1, 0, True), (7, 5, False)])
def test_the_simulators_picks(policy, reopen, delay, replay):
    workers, shared = crowd(60, 6), {"budget": 170, "policy": policy, "seed": 5}
    outcomes = pl.DataFrame({"worker": pl.concat([workers["id"]] * 6), "reward": np.random.default_rng(0).random(360)})
    simulated = caws_dist.run(workers, outcomes=outcomes if replay else None, delay=delay, **shared).picks_table()
    campaign = Campaign.create("c.db", workers, **shared)
    for step, worker, cost, _ in simulated.iter_rows():
        if reopen and step % reopen == 0:
            campaign.close()
            campaign = Campaign("c.db")
        assert campaign.ask() == [caws_dist.Assignment(step, worker, cost)]
        if step > delay:
            campaign.tell({step - delay: simulated["reward"][step - delay - 1]})
    assert campaign.ask() == []


@pytest.mark.parametrize("policy", ["adaptive", "caws"])
def test_reopening_changes_nothing_with_batches_told_out_of_order(policy):
    def history(path, reopen):
        rng, campaign, asked = (
            np.random.default_rng(0),
            Campaign.create(path, crowd(3000, 9), budget=2500, policy=policy),
            [],
        )
        while batch := campaign.ask(int(rng.integers(1, 200))):
            asked += batch
            campaign.tell({a.assignment: float(rng.random() < 0.4) for a in campaign.pending() if rng.random() < 0.6})
            campaign = Campaign(path) if reopen else campaign
        return asked

    assert history("a.db", False) == history("b.db", True)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,0", 'line 3, column "reward": 0 conflicts with the reward 1 already given for assignment 1'),
        ("3,0", "line 3.*conflicts"),
        ("2,1", "line 3.*was cancelled"),
        ("99,1", "line 3.*99 is not an assignment"),
        ("4,1.5", r"line 3.*outside \[0, 1\]"),
    ],
)
def test_one_bad_result_leaves_the_whole_file_unapplied(campaign, rows, message):
    campaign.ask(4)
    campaign.tell({1: 1})
    campaign.cancel([2])
    before = Path("c.db").read_bytes()
    with pytest.raises(InputError, match=message):
        campaign.tell(write("r.csv", f"assignment,reward\n3,1\n{rows}\n"))
    assert campaign.tell({1: 1}) == 0
    assert Path("c.db").read_bytes() == before and campaign.status().results == 1


def test_a_request_key_returns_the_same_assignments(campaign):
    first = campaign.ask(3, key="monday")
    campaign.ask(2)
    assert Campaign("c.db").ask(3, key="monday") == first and campaign.status().pending == 5
    with pytest.raises(InputError, match="named a request for 3"):
        campaign.ask(4, key="monday")


@pytest.mark.parametrize("policy", LIVE)
def test_asking_among_some_and_one_each(policy):
    campaign, present = (
        Campaign.create("c.db", crowd(capacity=10**6), budget=5000, policy=policy),
        ["003", "007", "011"],
    )
    assert {a.worker for a in campaign.ask(20, available=present)} <= set(present)
    assert sorted(a.worker for a in campaign.ask(20, available=present, one_each=True)) == present
    assert len({a.worker for a in campaign.ask(25, one_each=True)}) == 25
    assert campaign.ask(available=[]) == []


@pytest.mark.parametrize("policy", ["adaptive", "caws"])
def test_past_outcomes_teach_for_free_and_follow_the_context(policy):
    workers = crowd(400, 50).with_columns(cost=1)
    past = workers.select(worker="id", reward=(pl.col("x") > 25).cast(int))
    campaign = Campaign.create("c.db", workers, budget=500, policy=policy, outcomes=pl.concat([past] * 3), grid=2)
    status = campaign.status()
    assert (status.spent, status.remaining, status.revenue, status.past_outcomes) == (0, 500, 0, 1200)
    by_x = [band.estimate for band in status.learned if band.context == "x"]
    assert by_x[0] < 0.2 and by_x[-1] > 0.8
    good = set(past.filter(reward=1)["worker"])
    assert sum(a.worker in good for a in campaign.ask(30)) >= 27
    campaign.update(workers.select("id", x=50 - pl.col("x")))
    assert sum(a.worker in good for a in campaign.ask(30)) <= 3


def test_updates_keep_what_they_do_not_give(campaign):
    reserved = campaign.ask(available=["000"])[0].cost
    campaign.update(write("u.csv", "ID;Price;y\n000;9,5;\n001;;0,5\n"))
    campaign.export("out")
    old, new = crowd().head(2), pl.read_csv("out/workers.csv").head(2)
    assert new.select("cost", "y").rows() == [(9.5, old["y"][0]), (old["cost"][1], 0.5)]
    assert campaign.status().reserved == reserved
    with pytest.raises(InputError, match="under the assignments made already"):
        campaign.update(pl.DataFrame({"id": ["000"], "cost": 1, "capacity": 0}))
    assert campaign.ask(available=["000"])[0].cost == 9.5


def test_workers_are_stored_across_blocks():
    Campaign.create("c.db", crowd(16_380), budget=9, policy="cheapest").add(
        crowd(9).with_columns(id="n" + pl.col("id"), cost=0.5)
    )
    Campaign("c.db").retire([f"n{i:03}" for i in range(8)])
    assert Campaign("c.db").ask()[0].worker == "n008"


def test_init_never_overwrites(campaign):
    before = Path("c.db").read_bytes()
    with pytest.raises(InputError, match="never overwritten"):
        Campaign.create("c.db", crowd(), budget=1)
    with pytest.raises(InputError, match="not among the workers"):
        Campaign.create("d.db", crowd(), budget=1, outcomes=pl.DataFrame({"worker": ["?"], "reward": 1}))
    assert Path("c.db").read_bytes() == before and [path.name for path in Path().iterdir()] == ["c.db"]


def test_newer_and_foreign_files_are_refused_untouched(campaign):
    shutil.copy("c.db", "newer.db")
    for name, statement in (("newer.db", "PRAGMA user_version = 2"), ("other.db", "CREATE TABLE campaign (x)")):
        with closing(sqlite3.connect(name)) as connection:
            connection.execute(statement)
    write("text.db", "id,cost\n")
    write("empty.db", "")
    write("cut.db", Path("c.db").read_bytes()[:6000])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    causes = {
        "newer": "from a newer",
        "other": "not a campaign",
        "text": "not a campaign",
        "empty": "not a campaign",
        "cut": "damaged",
    }
    for name, message in (causes | {"missing": "no such campaign"}).items():
        with pytest.raises(InputError, match=message):
            Campaign(f"{name}.db")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_format_1_opens_whole():
    campaign = Campaign(shutil.copy(ROOT / "tests" / "fixtures" / "campaign-1.db", "c.db"))
    status = campaign.status()
    assert (status.budget, status.spent, status.reserved, status.revenue) == (25, 3.5, 1.5, 1.25)
    assert (status.pending, status.past_outcomes, status.workers, status.retired) == (1, 1, 2, 1)
    assert [(a.assignment, a.worker) for a in campaign.ask(2, key="first")] == [(2, "0007"), (3, "0007")]
    campaign.export("out")
    assert pl.read_csv("out/ledger.csv")["state"].to_list() == ["past", "told", "pending", "told", "cancelled"]
    assert pl.read_csv("out/workers.csv").select("id", "cost", "age", "city").rows()[1] == ("'=1+1", 2, 45, 1)
    assert len(campaign.ask(2)) == 2


def test_hostile_ids_survive_the_command_line():
    names = ["=1+1", "<b>", "0007", "x'); DROP TABLE ledger;--", "@a,b", "张三"]
    pl.DataFrame({"id": names, "cost": 1, "capacity": 1}).write_csv("w.csv")
    caws("campaign", "init", "c.db", "w.csv", "--budget", "1e1")
    asked = pl.read_csv(caws("campaign", "ask", "c.db", "-n", 9).stdout.encode(), infer_schema=False)
    assert sorted(asked["worker"]) == sorted(["'=1+1", "'@a,b", *names[1:4], names[5]])
    asked.with_columns(reward=1).write_csv("r.csv")
    caws("campaign", "tell", "c.db", "r.csv")
    assert json.loads(caws("campaign", "status", "c.db", "--json").stdout)["revenue"] == 6
    caws("campaign", "export", "c.db")
    replayed = caws_dist.run("c-export/workers.csv", outcomes="c-export/outcomes.csv", budget=9)
    assert sorted(replayed.picks_table()["worker"]) == sorted(names)
    assert "also an input" in caws("campaign", "ask", "c.db", "--out", "c.db", status=2).stderr


def test_a_context_called_cost_does_not_replace_the_cost():
    workers = pl.DataFrame({"id": ["a"], "rate": 2, "cost": 77, "capacity": 1})
    Campaign.create("c.db", workers, budget=9, cost_column="rate").export("out")
    assert pl.read_csv("out/workers.csv").select("cost", "cost context").row(0) == (2, 77)


def test_export_spares_the_users_files(campaign):
    write("workers.csv", "mine")
    with pytest.raises(InputError, match="not from an export"):
        campaign.export(".")
    assert campaign.export("out") == campaign.export("out") and Path("workers.csv").read_text() == "mine"


class AgainstALedger(RuleBasedStateMachine):
    """Two handles on one file, beside a few dictionaries. Quarters add up exactly in floating point."""

    @initialize(policy=st.sampled_from(LIVE))
    def start(self, policy):
        self.folder, workers = tempfile.TemporaryDirectory(), crowd(5, 3)
        self.path = Path(self.folder.name, "c.db")
        self.handles = [Campaign.create(self.path, workers, budget=12, policy=policy), Campaign(self.path)]
        self.budget, self.cost, self.retired = 12, dict(workers.select("id", "cost").rows()), set()
        self.open, self.told = {}, {}

    def teardown(self):
        if hasattr(self, "folder"):
            self.folder.cleanup()

    def charged(self):
        return [*self.open.values(), *(a for a, _ in self.told.values())]

    @rule(who=st.integers(0, 1), n=st.integers(1, 6), one_each=st.booleans())
    def ask(self, who, n, one_each):
        asked = self.handles[who].ask(n, one_each=one_each)
        assert len(asked) <= n and all(a.cost == self.cost[a.worker] and a.worker not in self.retired for a in asked)
        assert not {a.assignment for a in asked} & {*self.open, *self.told}
        self.open |= {a.assignment: a for a in asked}
        left, used = self.budget - sum(a.cost for a in self.charged()), Counter(a.worker for a in self.charged())
        barred = self.retired | {a.worker for a in asked if one_each}
        assert len(asked) == n or not [
            w for w, cost in self.cost.items() if cost <= left and used[w] < 3 and w not in barred
        ]

    @precondition(lambda self: self.open)
    @rule(who=st.integers(0, 1), data=st.data(), reward=st.sampled_from([0, 0.25, 1, None]))
    def tell_or_cancel(self, who, data, reward):
        numbers = data.draw(st.sets(st.sampled_from(sorted(self.open)), min_size=1))
        if reward is None:
            assert self.handles[who].cancel(numbers) == len([self.open.pop(number) for number in numbers])
        else:
            assert self.handles[who].tell(dict.fromkeys(numbers, reward)) == len(numbers)
            self.told |= {number: (self.open.pop(number), reward) for number in numbers}

    @precondition(lambda self: self.told)
    @rule(who=st.integers(0, 1))
    def tell_a_conflict(self, who):
        with pytest.raises(InputError, match="conflicts"):
            self.handles[who].tell(dict.fromkeys(self.open, 1) | {next(iter(self.told)): 0.5})

    @rule(who=st.integers(0, 1), worker=st.sampled_from(["000", "001", "a", "b"]), cost=st.sampled_from([0.5, 3]))
    def add_or_update(self, who, worker, cost):
        table = pl.DataFrame({"id": [worker], "cost": cost, "capacity": 3, "x": 70 * cost, "y": 0.5})
        (self.handles[who].update if worker in self.cost else self.handles[who].add)(table)
        self.cost[worker] = cost

    @rule(who=st.integers(0, 1), worker=st.sampled_from(["000", "002"]), undo=st.booleans())
    def retire(self, who, worker, undo):
        self.handles[who].retire([worker], undo=undo)
        (self.retired.discard if undo else self.retired.add)(worker)

    @rule(who=st.integers(0, 1), amount=st.sampled_from([0.25, 5]))
    def top_up_and_reopen(self, who, amount):
        self.handles[who].top_up(amount)
        self.handles[who].close()
        self.handles[who], self.budget = Campaign(self.path), self.budget + amount

    @invariant()
    def agrees(self):
        status, spent = self.handles[0].status(), sum(a.cost for a, _ in self.told.values())
        assert (status.budget, status.spent, status.reserved) == (
            self.budget,
            spent,
            sum(a.cost for a in self.open.values()),
        )
        assert status.revenue == sum(reward for _, reward in self.told.values()) and status.remaining >= 0
        assert self.handles[0].pending() == list(self.open.values())
        assert max(Counter(a.worker for a in self.charged()).values(), default=0) <= 3


TestAgainstALedger = AgainstALedger.TestCase
TestAgainstALedger.settings = settings(max_examples=50, stateful_step_count=25)
