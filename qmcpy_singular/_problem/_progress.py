"""A progress bar that appears only once a run has turned out long."""

import importlib.util
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

from .._input import _checks

_QUIET_SECONDS = 2.0


def check_progress(progress: object) -> bool | None:
    if progress is None:
        return None
    if _checks.flag("progress", progress) and not importlib.util.find_spec("tqdm"):
        _checks.refuse("progress", progress, "None or False without tqdm", "Run: pip install tqdm")
    return bool(progress)


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """A tqdm bar for one job, to be used in a `with` block.

    If the block ends normally the bar is filled, since the total was only a forecast. After Ctrl-C
    or an error it stays where the work stopped.

    Args:
        wanted: True shows the bar at once, and False never. None shows it after two seconds, if a
            terminal or a notebook is watching and tqdm is installed.
        label: What is running, such as "CubQMCSingular".
        unit: What is counted, such as "samples".
    """

    def __init__(self, wanted: bool | None, label: str, unit: str) -> None:
        self._on = _watched() if wanted is None else wanted
        self._due = time.monotonic() + (0 if wanted else _QUIET_SECONDS)
        self._label, self._unit = label, unit
        self._bar: Any = None

    def show(
        self, done: int, total: Callable[[], float] | None = None, compiling: bool = False
    ) -> None:
        """Report the count so far. `total` is called only once there is a bar to draw."""
        if self._on and self._bar is None and (compiling or time.monotonic() >= self._due):
            self._open(done, total() if total else None)
        if self._bar is not None:
            self._bar.total = total() if total else None
            if compiling != bool(self._bar.postfix):
                self._bar.set_postfix_str("compiling, which is needed only once" * compiling)
            self._bar.update(done - self._bar.n)

    def _open(self, done: int, total: float | None) -> None:
        self._on = importlib.util.find_spec("tqdm") is not None
        if self._on:
            with warnings.catch_warnings():  # a notebook without widgets gets the text bar
                warnings.simplefilter("ignore")
                from tqdm.auto import tqdm
            self._bar = tqdm(
                desc=self._label, initial=done, total=total, unit=f" {self._unit}", unit_scale=True
            )

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, error_type: type[BaseException] | None, *details: object) -> None:
        if self._bar is not None:
            if error_type is None:
                self._bar.total = self._bar.n
            self._bar.close()
