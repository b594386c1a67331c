"""The limit on the values that planning may take."""

import contextlib
import math
from collections import Counter
from collections.abc import Iterator

from ..._problem import _meter

# The first call of a user's function is repeated on a few points, to check what kind it is.
_CHECK_POINTS = 20


class Exhausted(Exception):
    """The next call would go beyond `pilot_size`. Planning then goes on with what it has."""


class Budget:
    """`Space` asks it before each call of a user's function. `counts` must be an open meter."""

    def __init__(self, limit: int | None = None) -> None:
        self.limit: float = limit or math.inf
        self.counts: Counter[str] = Counter()

    @property
    def values(self) -> dict[str, int]:
        return {name: self.counts[name] for name in (_meter.G_VALUES, _meter.H_VALUES)}

    @property
    def spent(self) -> int:
        return self.counts[_meter.G_VALUES] + self.counts[_meter.H_VALUES]

    def require(self, values: int) -> None:
        checks = 0 if self.counts[_meter.G_VALUES] else _CHECK_POINTS
        if self.spent + values + checks > self.limit:
            raise Exhausted

    @contextlib.contextmanager
    def share(self, part: float) -> Iterator[None]:
        """Let a block of code take only a part of what is left."""
        whole, self.limit = self.limit, self.spent + part * (self.limit - self.spent)
        try:
            yield
        finally:
            self.limit = whole

    def lift(self) -> None:
        """End the limit, since the form that won goes on being called."""
        self.limit = math.inf
