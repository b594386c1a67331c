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
    """Counts samples towards the predicted total."""

    def __init__(self, wanted: bool | None) -> None:
        self._on = _watched() if wanted is None else wanted
        self._due = time.monotonic() + (0 if wanted else _QUIET_SECONDS)
        self._bar: Any = None

    def show(self, done: int, total: Callable[[], float], compiling: bool = False) -> None:
        if self._on and self._bar is None and (compiling or time.monotonic() >= self._due):
            self._on = importlib.util.find_spec("tqdm") is not None
            if self._on:
                with warnings.catch_warnings():  # a notebook without widgets gets the text bar
                    warnings.simplefilter("ignore")
                    from tqdm.auto import tqdm
                self._bar = tqdm(
                    desc="CubQMCSingular",
                    initial=done,
                    total=total(),
                    unit=" samples",
                    unit_scale=True,
                )
        if self._bar is not None:
            self._bar.total = total()
            if compiling != bool(self._bar.postfix):
                self._bar.set_postfix_str("compiling, which is needed only once" * compiling)
            self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.total = self._bar.n
            self._bar.close()
