"""The two ways a calibration ends without an answer."""


class InputError(ValueError):
    """A file, message or argument is unusable. The text is one line that names it and the cause."""


class UndeterminedError(Exception):
    """The data are readable but cannot determine the answer. The text says what to do."""
