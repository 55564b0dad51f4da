"""The chance that an answer is right, from the other answers to its task.

The model is Dawid and Skene's, fitted by expectation and maximisation: each task has one true label,
and each worker its own chance of giving it, which may depend on that label. A worker who misses it gives
another label in proportion to how common each is. Labels are numbered from the commonest.
"""

import math
from typing import NamedTuple

import numpy as np

from caws_dist.core.arrays import Array
from caws_dist.core.compiled import inline, kernel

CLASSES = 5  # the commonest labels each have their own chance; all the others share one
PRIOR = 2.0  # answers' worth of weight: of the crowd's accuracy in a worker's, and of a worker's in that for a label
FIRST_ACCURACY = 0.7
MOST_ROUNDS, SETTLED = 30, 1e-4


class _Tasks(NamedTuple):
    start: Array  # task t has the answers from start[t] up to start[t + 1]
    truth: Array  # a task; -1 if unknown
    worker: Array  # an answer, as is the next
    label: Array


class _Model(NamedTuple):
    accuracy: Array  # a row a worker and a column a class, as are the next two
    log_right: Array
    log_wrong: Array
    common: Array  # a label: its share of the answers
    log_prior: Array  # and of the truths


class _Sums(NamedTuple):
    """What one round finds, in expectation."""

    right: Array  # a row a worker and a column a class, as is the next
    asked: Array
    truths: Array  # a label
    score: Array  # an answer


class _Scratch(NamedTuple):
    labels: Array  # the task's possible truths
    chance: Array  # a label
    listed: Array  # a label: the last task for which it was among them
    by_class: Array  # two rows


@inline
def _weigh(tasks: _Tasks, task: int, model: _Model, scratch: _Scratch) -> int:
    """Fill in the possible truths of a task, and the chance of each. Returns how many they are."""
    chance, all_wrong, last = scratch.chance, scratch.by_class[0], model.accuracy.shape[1] - 1
    count = min(last, len(chance))
    for label in range(count):
        scratch.labels[count - 1 - label], scratch.listed[label], chance[label] = label, task, 0
    all_wrong[:] = 0
    for answer in range(tasks.start[task], tasks.start[task + 1]):
        worker, label = tasks.worker[answer], tasks.label[answer]
        if scratch.listed[label] != task:
            scratch.labels[count], scratch.listed[label], chance[label], count = label, task, 0, count + 1
        for kind in range(last + 1):
            all_wrong[kind] += model.log_wrong[worker, kind]
        kind, common = min(label, last), model.common[label]
        chance[label] += model.log_right[worker, kind] - model.log_wrong[worker, kind] + math.log((1 - common) / common)
    best, total, size = -np.inf, 0.0, tasks.start[task + 1] - tasks.start[task]
    for label in scratch.labels[:count]:
        chance[label] += model.log_prior[label] + all_wrong[min(label, last)] - size * math.log(1 - model.common[label])
        best = max(best, chance[label])
    for label in scratch.labels[:count]:
        chance[label] = math.exp(chance[label] - best)
        total += chance[label]
    for label in scratch.labels[:count]:
        chance[label] = chance[label] / total if tasks.truth[task] < 0 else label == tasks.truth[task]
    return count


@kernel
def _round(tasks: _Tasks, model: _Model, scratch: _Scratch, sums: _Sums) -> None:
    last, is_true, if_missed = model.accuracy.shape[1] - 1, scratch.by_class[0], scratch.by_class[1]
    for task in range(len(tasks.truth)):
        count = _weigh(tasks, task, model, scratch)
        is_true[:], if_missed[:] = 0, 0
        for label in scratch.labels[:count]:
            sums.truths[label] += scratch.chance[label]
            is_true[min(label, last)] += scratch.chance[label]
            if_missed[min(label, last)] += scratch.chance[label] * (1 - model.common[label])
        is_true[last] += max(1 - is_true.sum(), 0)  # a known truth that nobody gave
        for answer in range(tasks.start[task], tasks.start[task + 1]):
            worker, label = tasks.worker[answer], tasks.label[answer]
            own, chance, common = min(label, last), scratch.chance[label], model.common[label]
            sums.right[worker, own] += chance
            # Dividing by the answer's own likelihood leaves what the other answers say.
            right, wrong = chance / model.accuracy[worker, own], 0.0
            for kind in range(last + 1):
                sums.asked[worker, kind] += is_true[kind]
                others = max(if_missed[kind] - (kind == own) * chance * (1 - common), 0)
                wrong += others / (1 - model.accuracy[worker, kind]) / common
            sums.score[answer] = right / (right + wrong) if tasks.truth[task] < 0 else chance


def agreement(task: Array, worker: Array, label: Array, truth: Array) -> Array:
    """Each answer's score; NaN if it is the only one to a task without a truth.

    All four have a number for each answer, from 0. The truth is -1 where it is unknown.
    """
    counts = np.bincount(label, minlength=int(truth.max(initial=0)) + 1)
    rank = np.argsort(np.argsort(-counts, kind="stable")).astype(np.int32)
    order, sizes = np.argsort(task, kind="stable"), np.bincount(task)
    truths = np.full(len(sizes), -1, np.int32)
    truths[task[truth >= 0]] = rank[truth[truth >= 0]]
    tasks = _Tasks(np.concatenate([[0], np.cumsum(sizes)]), truths, worker[order].astype(np.int32), rank[label[order]])
    common = (np.sort(counts)[::-1] + 0.5) / (counts.sum() + 0.5 * len(counts) + 0.5)
    shape, labels = (int(worker.max()) + 1, min(len(counts), CLASSES) + 1), len(counts)
    accuracy, prior = np.full(shape, FIRST_ACCURACY), common
    for _ in range(MOST_ROUNDS):
        scratch = _Scratch(np.empty(labels, np.int64), np.empty(labels), np.full(labels, -1), np.empty((2, shape[1])))
        sums = _Sums(np.zeros(shape), np.zeros(shape), np.zeros(labels), np.empty(len(task)))
        _round(tasks, _Model(accuracy, np.log(accuracy), np.log1p(-accuracy), common, np.log(prior)), scratch, sums)
        crowd = (sums.right.sum() + 1) / (sums.asked.sum() + 2)
        overall = (sums.right.sum(axis=1) + PRIOR * crowd) / (sums.asked.sum(axis=1) + PRIOR)
        before, accuracy = (
            accuracy,
            np.clip((sums.right + PRIOR * overall[:, None]) / (sums.asked + PRIOR), 1e-6, 1 - 1e-6),
        )
        prior = (sums.truths + common) / (sums.truths.sum() + 1)
        if np.abs(accuracy - before).mean() < SETTLED:
            break
    scores = np.empty(len(task))
    scores[order] = sums.score
    return np.where((sizes[task] > 1) | (truths[task] >= 0), scores, np.nan)
