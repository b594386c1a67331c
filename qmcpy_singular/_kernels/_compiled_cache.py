"""numba's cache on disk, kept from failing a job when its files are damaged."""

import contextlib
import functools
import inspect
import threading
import traceback
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from numba.core import caching


class Cached:
    """What `jit(function, cache=True)` gives, but it compiles again if the cache fails.

    numba runs the machine code that it finds without checking it, and a block of zeros there would
    crash Python. So each of its data files gets a checksum, in a file beside it.
    """

    def __init__(self, jit: Callable[..., Any], function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._pattern = f"{Path(inspect.getfile(function)).stem}.{function.__name__}-*.nbc"
        self._versions = _versions(functools.partial(jit, function))
        self._compiled = next(self._versions)
        self._recorded = 0  # how many signatures it had when the checksums were last written
        self._lock = threading.Lock()
        self._remove_altered_files()

    def __call__(self, *args: Any) -> Any:
        compiled = self._compiled
        try:
            result = compiled(*args)
        except Exception as error:
            if not _is_from_cache(error):
                raise
        else:
            if len(compiled.overloads) != self._recorded:
                self._recorded = len(compiled.overloads)
                self._write_checksums()
            return result
        # The function has not started, so the arrays that it changes in place are untouched.
        with self._lock:
            if self._compiled is compiled:  # or else another thread has moved on already
                self._compiled, self._recorded = next(self._versions), 0
        return self(*args)

    def _data_files(self) -> list[Path]:
        folder = self._compiled.stats.cache_path
        return list(Path(folder).glob(self._pattern)) if folder else []

    def _remove_altered_files(self) -> None:
        """numba compiles again when a data file is missing."""
        for path in self._data_files():
            with contextlib.suppress(OSError):
                if path.with_suffix(".crc").read_bytes() != _checksum(path):
                    path.unlink()

    def _write_checksums(self) -> None:
        for path in self._data_files():
            with contextlib.suppress(OSError):
                record, checksum = path.with_suffix(".crc"), _checksum(path)
                if not record.exists() or record.read_bytes() != checksum:
                    record.write_bytes(checksum)


def _checksum(path: Path) -> bytes:
    return b"%08x" % zlib.crc32(path.read_bytes())


def _versions(jit: Callable[..., Any]) -> Iterator[Any]:
    """The function with its cache as it is, then with an emptied cache, and then with none."""
    # numba raises RuntimeError if neither the package's folder nor the user's cache can be written.
    with contextlib.suppress(RuntimeError, OSError):
        yield jit(cache=True)
        emptied = jit(cache=True)
        emptied.recompile()  # with nothing compiled yet, this only writes an empty index
        yield emptied
    yield jit()


def _is_from_cache(error: Exception) -> bool:
    """Where it was raised must tell, since unpickling a damaged file can raise any error."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals is vars(caching) for frame, _ in frames)
