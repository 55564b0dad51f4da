import importlib
import json
import random
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, caws, write

import caws_dist
from caws_dist import InputError, PolicyError
from caws_dist.policies.identity import identity
from caws_dist.policies.loading import load_class

EXAMPLE = f"{ROOT}/examples/thompson.py:Thompson"


def answering(answer):
    class Stubborn:
        def __init__(self, market):
            pass

        def pick(self, market):
            return answer(market)

        def learn(self, feedback):
            pass

    return Stubborn


def test_the_example_keeps_the_contract_and_beats_random():
    assert "passed: late rewards" in caws("check-policy", EXAMPLE, "--option", "batch=3").stdout
    own = json.loads(caws("run", "--synthetic", "small", "--policy", EXAMPLE, "--option", "cells=5", "--json").stdout)
    assert own["revenue"] > 1.2 * caws_dist.run(synthetic="small", policy="random").revenue


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda market: 0, "Stubborn, step 4: it broke the capacity of the worker in row 0"),
        (lambda market: np.arange(20), "Stubborn, step 1: it broke the budget"),
        (lambda market: -1, "pick returned -1"),
        (lambda market: 0.5, "pick returned 0.5"),
        (lambda market: market.capacity.fill(9), r"test_user_policy.py, line \d+\): ValueError: .*read-only"),
        (lambda market: market.ability, "has no attribute 'ability'"),
    ],
)
def test_a_policy_that_breaks_a_rule_is_named(answer, message):
    with pytest.raises(PolicyError, match=message):
        caws_dist.run(policy=answering(answer), budget=10, n_workers=20, capacity_min=3, capacity_max=3)


def test_the_contract_check_can_fail():
    rng = random.Random(0)
    with pytest.raises(PolicyError, match="other picks for the same seed"):
        caws_dist.check_policy(answering(lambda market: rng.choice(np.flatnonzero(market.available))))
    with pytest.raises(PolicyError, match="stopped while workers were available"):
        caws_dist.check_policy(answering(lambda market: None))


def test_rewards_arrive_after_the_delay():
    heard = []

    class Listener(answering(lambda market: int(market.available.argmax()))):
        def pick(self, market):
            heard.append((market.step, getattr(self, "count", 0)))
            return super().pick(market)

        def learn(self, feedback):
            self.count = getattr(self, "count", 0) + len(feedback.rewards)

    caws_dist.run(policy=Listener, budget=6, n_workers=3, cost_max=1, delay=3)
    assert heard == [(0, 0), (1, 0), (2, 0), (3, 0), (4, 1), (5, 2)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policy": "nowhere:Thing"}, "neither a file"),
        ({"policy": EXAMPLE[:-1]}, 'Did you mean "Thompson"'),
        ({"policy": EXAMPLE, "policy_options": {"cell": 3}}, 'Did you mean "cells"'),
        ({"policy": EXAMPLE, "shards": 2}, "Leave out --shards"),
        ({"policy": "bkube", "shards": 2}, "needs a record for every worker"),
        ({"policy": "adaptiv"}, 'Did you mean "adaptive"'),
    ],
)
def test_mistakes_in_naming_a_policy(options, message):
    with pytest.raises(InputError, match=message):
        caws_dist.run(**options)


def test_the_digest_covers_the_modules_that_a_policy_imports():
    write("digest_helper.py", "RATE = 1\n")
    write("digest_policy.py", "import numpy\nfrom digest_helper import RATE\nclass P: ...\n")
    kind = load_class("digest_policy:P", Path())
    before = identity(kind)
    write("digest_helper.py", "RATE = 2\n")
    assert identity(kind) != before


def in_a_cell(source):
    exec(source, scope := {"__name__": "__main__"})
    return identity(scope["P"])


CELL = """
import numpy as np
RATE = np.array([1.0])
def helper(x): return x in {"a", "b"}
class P:
    prior = 1
    def pick(self, market, k=2): return helper(RATE) + (lambda: 3)()
"""


@pytest.mark.parametrize("edit", [("[1.0]", "[1.5]"), ('"b"', '"c"'), ("= 1", "= 2"), ("k=2", "k=3"), (": 3", ": 4")])
def test_a_class_in_a_notebook_is_known_by_all_that_it_uses(edit):
    assert in_a_cell(CELL) == in_a_cell(f"UNUSED = 1\n\n{CELL}") != in_a_cell(CELL.replace(*edit))


def test_a_file_edited_after_its_import_does_not_pass_for_the_new_code(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    write("stale_policy.py", "class P:\n    rate = 1\n")
    old = importlib.import_module("stale_policy").P
    write("stale_policy.py", "class P:\n    rate = 22\n")
    assert identity(old) != identity(importlib.reload(importlib.import_module("stale_policy")).P)
    write("named_policy.py", "class P:\n    rate = 1\n")
    load_class("named_policy:P", Path())
    write("named_policy.py", "class P:\n    rate = 2\n")
    assert load_class("named_policy:P", Path()).rate == 2
