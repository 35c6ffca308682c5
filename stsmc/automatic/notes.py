"""What an automatic forecast found in a series, and what it left out of the model."""

import enum


class Note(enum.IntFlag):
    """Saved files hold these bits, so new ones go last."""

    NOT_POSITIVE = enum.auto()
    MANY_ZEROS = enum.auto()
    FEW_PERIODS = enum.auto()
    VERY_SHORT = enum.auto()
    EXACT = enum.auto()
    NO_PERIOD = enum.auto()
    UNSEEN_SEASON = enum.auto()
    COUNTS = enum.auto()


_WORDS = {
    Note.NOT_POSITIVE: "no logs: not every value is positive",
    Note.MANY_ZEROS: "no trend or changing seasonal: many values are zero",
    Note.FEW_PERIODS: "no seasonal: less than two periods of data",
    Note.VERY_SHORT: "no trend: the series is very short",
    Note.EXACT: "the series follows an exact pattern",
    Note.NO_PERIOD: "no seasonal: no period is known",
    Note.UNSEEN_SEASON: (
        "a season is never observed: it may have no forecast, and no refinement is tried"
    ),
    Note.COUNTS: "small or intermittent counts: the models are of the log of their rate",
}


def in_words(notes: int) -> list[str]:
    """Return a sentence for each flag."""
    return [_WORDS[note] for note in Note(int(notes))]
