"""Messages that cannot be used are skipped, counted and named."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from mirror_calibration.errors import InputError

_log = logging.getLogger(__name__)


class Skipped:
    """The tally of one pass over `source`."""

    def __init__(self, source: str) -> None:
        self._source = source
        self.count, self._first = 0, 0.0
        self._causes = Counter[str]()

    @property
    def cause(self) -> str:
        """The commonest."""
        return self._causes.most_common(1)[0][0] if self.count else "no message can be read"

    def add(self, stamp: float, cause: str) -> None:
        if not self.count:
            self._first = stamp
        self.count += 1
        self._causes[cause] += 1

    @contextmanager
    def on_error(self, stamp: float) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.add(stamp, str(error))

    def warn(self) -> None:
        if self.count:
            _log.warning(
                "%s: skipped %d message(s), the first at %.3f s: %s",
                *(self._source, self.count, self._first, self.cause),
            )
