"""When the model is fitted again, and how much is bought in between. Steps count from the start of the era."""

FIRST_STRETCH = 8  # picks from one fit to the next, at least
EARLY_GROWTH, LATE_GROWTH, LATE = 0.25, 0.5, 4000  # and this share of the steps so far, before and after step LATE
ROUND_A_STEP = 1 / 25  # a round has 2 picks and this share of the steps so far,
ROUND_A_HORIZON = 1 / 50  # but no more than this share of the picks to come,
LAST_ROUND_A_STEP = 1 / 2000  # plus this share of the steps, so that the end does not crawl
FIRST_LOOKED_AT, LOOKED_AT_A_STEP = 1000, 40  # untried workers scored; an early model cannot tell more apart
FEWEST_LISTED = 16  # untried workers on the shortlist,
LISTED_OVER_RATE = 3  # and this many times as many as the stretch would try at the rate so far
OPTIMISM = 0.5  # standard deviations of the model's doubt, at the start
# From step LONG on, a change is followed by a hurried stretch: so many picks, among so many untried workers, by a model
# that may lack this share of the latest rewards.
LONG, HURRIED_STRETCH, HURRIED_LOOKED_AT, UNSETTLED = 10_000, 1000, 20_000, 1 / 16


def stretch(step: int, horizon: float, *, hurried: bool) -> int:
    """The picks until the next fit."""
    length = int(min(FIRST_STRETCH + step * (EARLY_GROWTH if step < LATE else LATE_GROWTH), horizon + 1))
    return min(length, HURRIED_STRETCH) if hurried else length


def settled(rewards: int) -> int:
    """How many of them a hurried model is fitted to: a number that seldom changes as they grow."""
    return rewards - rewards % (1 << max(int(rewards * UNSETTLED).bit_length() - 1, 0))


def round_size(step: int, horizon: float) -> int:
    """The picks that are made without waiting for a reward."""
    return int(min(2 + step * ROUND_A_STEP, 1 + horizon * ROUND_A_HORIZON + step * LAST_ROUND_A_STEP))


def stride(step: int, workers: int, *, hurried: bool) -> int:
    """One in how many workers is scored."""
    return max(workers // (HURRIED_LOOKED_AT if hurried else FIRST_LOOKED_AT + LOOKED_AT_A_STEP * step), 1)


def listed(step: int, length: int, tried: int) -> int:
    """How many untried workers a stretch of this length needs."""
    return FEWEST_LISTED + int(length * min(1, LISTED_OVER_RATE * (tried + 1) / (step + 1)))


def optimism(step: int, horizon: float) -> float:
    """It fades as the picks in which to profit from a discovery run out."""
    return float(OPTIMISM * (horizon / (horizon + step)) ** 0.5)
