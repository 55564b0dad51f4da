"""The columns of crowd platforms' exports. Names match whatever their case and punctuation."""

from collections.abc import Sequence
from typing import NamedTuple

from caws_dist.tables.header import plain

Names = tuple[str, ...]


class Platform(NamedTuple):
    """Each role lists the names that its column may have, the likeliest first."""

    name: str
    marks: tuple[Names, ...]  # an export has one name of each of these
    worker: Names
    task: Names = ()
    key: Names = ()  # with the task, it tells an answer from all others
    time: Names = ()
    status: Names = ()
    price: Names = ()
    label: Names = ()
    question: str = ""  # a pattern for the columns of labels; its group is the question's name
    truth: str = ""  # the column of a question's truth, from that name
    contexts: Names = ()  # what describes the worker, and was known before the work
    month_first: bool = False
    has_task_data: bool = False  # in columns that the pattern for labels cannot tell apart


MTURK = Platform(
    "MTurk", (("WorkerId",), ("HITId", "AssignmentStatus")), ("WorkerId",), ("HITId",), ("AssignmentId",),
    ("SubmitTime",), ("AssignmentStatus",), ("Reward",), question=r"Answer\.(.+)", month_first=True,
)  # fmt: skip
TOLOKA = Platform(
    "Toloka", (("ASSIGNMENT:worker_id",),), ("ASSIGNMENT:worker_id",), ("ASSIGNMENT:task_id",),
    ("ASSIGNMENT:assignment_id",), ("ASSIGNMENT:started",), ("ASSIGNMENT:status",),
    question=r"OUTPUT:(.+)", truth="GOLDEN:{}",
)  # fmt: skip
APPEN = Platform(
    "Appen", (("_worker_id",), ("_unit_id",)), ("_worker_id",), ("_unit_id",), ("_id",), ("_created_at",),
    question=r"(?!_|orig_|.*_gold$|.*_gold_reason$)(.+)", truth="{}_gold", contexts=("_channel", "_country"),
    month_first=True, has_task_data=True,
)  # fmt: skip
PROLIFIC = Platform(
    "Prolific", (("Participant id", "PROLIFIC_PID"), ("Status",), ("Submission id", "Started at", "Time taken")),
    ("Participant id", "PROLIFIC_PID"), (), ("Submission id",), ("Started at",), ("Status",),
    contexts=("Total approvals", "Age", "Country of residence", "Language"),
)  # fmt: skip
LABEL_STUDIO = Platform(
    "Label Studio", (("annotator",), ("id",)), ("annotator",), ("id",), ("annotation_id",), ("created_at",),
    ("was_cancelled",), question=r"(?!(?:updated_at|lead_time|ground_truth)$|.*_truth$)(.+)", truth="{}_truth",
    has_task_data=True,
)  # fmt: skip
PLAIN = Platform(
    "a plain log", (),
    ("worker", "worker_id", "annotator", "annotator_id", "user_id", "participant_id", "user", "email"),
    ("task", "task_id", "item", "item_id", "question_id", "unit_id"), ("answer_id", "assignment_id"),
    ("time", "timestamp", "created_at", "datetime"), ("status",), ("cost", "price", "pay"),
    ("label", "answer", "response"), truth="truth", contexts=("country", "channel", "language", "age"),
)  # fmt: skip
PLATFORMS = (MTURK, TOLOKA, APPEN, PROLIFIC, LABEL_STUDIO)
ANNOTATIONS = "annotations"  # in Label Studio's JSON, a task's answers

# What a status says of the work. Any other is an answer that has no verdict yet.
VERDICTS = {"approved": 1.0, "accepted": 1.0, "rejected": 0.0}
UNDELIVERED = ("expired", "skipped", "active", "returned", "timedout", "screenedout", "cancelled", "true")
NO_VALUE = ("", "CONSENT_REVOKED", "DATA_EXPIRED")


def column_of(names: Names, columns: Sequence[str]) -> str | None:
    """The first of these names that a table has, as the table writes it."""
    for same in (str.__eq__, lambda a, b: plain(a) == plain(b)):
        if found := next((column for name in names for column in columns if same(name, column)), None):
            return found
    return None


def recognise(columns: Sequence[str]) -> Platform | None:
    if {"id", ANNOTATIONS} <= set(columns):
        return LABEL_STUDIO
    found = (platform for platform in PLATFORMS if all(column_of(names, columns) for names in platform.marks))
    platform = next(found, None)
    # A table of workers may well have an id and an annotator's name.
    return None if platform is LABEL_STUDIO and column_of(("cost", "capacity", "reward"), columns) else platform


def has_tasks(columns: Sequence[str]) -> bool:
    """Whether a table looks like a log of answers."""
    return column_of((*PLAIN.task, *PLAIN.label), columns) is not None
