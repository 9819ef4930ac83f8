"""The two ways a calibration ends without an answer, and help for wording them."""

from collections.abc import Sequence
from difflib import get_close_matches

from mirror_calibration.findings import Finding


class InputError(ValueError):
    """A file, message or argument is unusable. The text is one line that names it and the cause."""


class UndeterminedError(Exception):
    """The data are readable but cannot determine the answer. Its `finding` says what to do."""

    def __init__(self, finding: Finding) -> None:
        super().__init__(finding)
        self.finding = finding


def suggestion(word: str, valid: list[str], *, only_close: bool = False) -> str:
    """The end of a message about a mistyped word; with `only_close`, empty unless it is a slip."""
    folded = {option.lower(): option for option in valid}
    if nearest := get_close_matches(word.lower(), folded, 1, cutoff=0.8 if only_close else 0.6):
        return f"did you mean {folded[nearest[0]]!r}?"
    return "" if only_close else f"expected one of {shortlist(valid, 20)}"


def shortlist(names: Sequence[str], most: int = 3) -> str:
    """For a message, which no list should swamp."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
