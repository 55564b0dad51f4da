"""A policy of your own: Thompson sampling over cells of the first context.

caws run --policy examples/thompson.py:Thompson --option cells=20
caws check-policy examples/thompson.py:Thompson
"""

import numpy as np


class Thompson:
    def __init__(self, market, cells=10, batch=100):
        self.cells, self.batch = cells, batch
        self.wins, self.losses = np.ones(cells), np.ones(cells)

    def cell(self, contexts):
        return np.minimum(contexts[:, :1].sum(axis=1) * self.cells, self.cells - 1).astype(int)

    def pick(self, market):
        ability = market.rng.beta(self.wins, self.losses)[self.cell(market.contexts)]
        rows = np.flatnonzero(market.available)
        rows = rows[np.argsort(-ability[rows] / market.cost[rows])[: self.batch]]
        return rows[: max(1, np.searchsorted(np.cumsum(market.cost[rows]), market.budget / 2))]

    def learn(self, feedback):
        np.add.at(self.wins, self.cell(feedback.contexts), feedback.rewards)
        np.add.at(self.losses, self.cell(feedback.contexts), 1 - feedback.rewards)
