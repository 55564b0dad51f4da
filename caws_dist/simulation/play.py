"""One policy against one population, until the money or the workers run out."""

import numpy as np

from caws_dist.policies.base import Policy
from caws_dist.policies.caws import Caws
from caws_dist.policies.knapsack import knapsack
from caws_dist.policies.oracle import by_true_density
from caws_dist.simulation.hosts import Hosts
from caws_dist.simulation.ledger import Ledger
from caws_dist.simulation.lockstep import Lockstep

BATCH = 1 << 19  # picks between returns to Python, so that Ctrl-C is heard


def play(policy: Policy, hosts: Hosts) -> Ledger:
    """Each reward reaches the policy once `delay` further picks are made."""
    ledger, told = Ledger(policy.left), 0
    while True:
        if isinstance(policy, Caws) and policy.is_open:
            Lockstep(policy, hosts, ledger).finish(BATCH)
            break
        # CAWS may find its opening over, and one pick is all that it can then make without a reward.
        worker, cost = policy.pick(1 if isinstance(policy, Caws) and not policy.has_plan else BATCH)
        if not len(worker):
            break
        rows = ledger.add(worker, cost)
        ledger.reward[rows], ledger.ability[rows] = hosts.pay(worker)
        due = ledger.size - policy.options.delay
        if due > told:
            policy.learn(np.arange(told, due), ledger.reward[told:due])
            told = due
    ledger.trim()
    return ledger


def baseline(hosts: Hosts, budget: int, seed: int, *, replay: bool) -> Ledger:
    """The regret's baseline: the fractional optimum rounded down. In a replay, the picks of `oracle`."""
    plan = knapsack(hosts.crowd(with_truth=True), by_true_density, budget, seed, fill=replay)
    ledger = Ledger(budget)
    rows = ledger.add(np.repeat(plan.worker, plan.units), np.repeat(plan.cost, plan.units))
    ledger.reward[rows], ledger.ability[rows] = hosts.pay(ledger.worker[rows])
    hosts.reset()
    ledger.trim()
    return ledger
