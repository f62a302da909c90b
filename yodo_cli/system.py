"""What differs between Linux, macOS and Windows: caches, shells, locks and open files."""

import errno
import os
import re
import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

_BARE = re.compile(r"[\w+=:./-]+")
_EXPANDED_IN_DOUBLE_QUOTES = re.compile(r'["$`\\!]')
_BACKSLASHES_BEFORE_A_QUOTE = re.compile(r'\\+(?="|\Z)')
_LOCK_FILE = ".yodo-lock"
_CANNOT_LOCK = (errno.ENOLCK, errno.EBADF, errno.ENOTSUP, errno.ENOSYS, errno.EROFS, errno.EACCES)


def is_windows() -> bool:
    return sys.platform == "win32"


def cache_directory() -> Path:
    """Return the folder that the user chose, or else the system's usual place for caches."""
    if configured := os.environ.get("YODO_CACHE_DIR"):
        return Path(configured).expanduser()
    if caches := os.environ.get("XDG_CACHE_HOME"):
        return Path(caches, "yodo")
    if is_windows():
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData/Local", "yodo/Cache")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "yodo"


def command_line(words: Iterable[str]) -> str:
    """Join words into a command to type. It uses double quotes, since cmd.exe has no others.

    >>> print(command_line(["yodo", "tune", "my net.bif", "--want", "RISK=high <= 0.2"]))
    yodo tune "my net.bif" --want "RISK=high <= 0.2"
    """
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    if _BARE.fullmatch(word):
        return word
    if is_windows():
        # A doubled quote is one quote to the program, and leaves cmd.exe inside the quotes.
        word = _BACKSLASHES_BEFORE_A_QUOTE.sub(r"\g<0>\g<0>", word).replace('"', '""')
    elif _EXPANDED_IN_DOUBLE_QUOTES.search(word):
        return shlex.quote(word)
    return f'"{word}"'


@contextmanager
def lock(directory: Path, wait: bool = True) -> Iterator[None]:
    """Keep other runs out of a directory, until this block or the process ends.

    Without `wait`, raises `BlockingIOError` unless the lock is known to be free.
    """
    with ExitStack() as cleanup:
        try:
            _acquire(directory, wait, cleanup)
        except (OSError, NotImplementedError) as error:
            if not wait:
                raise BlockingIOError from error
            # Some network drives cannot lock, and a read-only folder takes no lock file. One run
            # at a time still works there.
            if isinstance(error, OSError) and error.errno not in _CANNOT_LOCK:
                raise
        yield


def _acquire(directory: Path, wait: bool, cleanup: ExitStack) -> None:
    """Lock the directory itself where the system can, which leaves no file in it."""
    try:
        import fcntl
    except ImportError:
        import filelock

        path = directory / _LOCK_FILE
        # In a folder that it may not write, filelock would wait for ever.
        probe = path.with_suffix(f".{os.urandom(6).hex()}")
        probe.touch()
        probe.unlink()
        cleanup.enter_context(filelock.FileLock(path, timeout=-1 if wait else 0))
    else:
        posix: Any = fcntl  # Its functions are unknown when types are checked for Windows.
        descriptor = os.open(directory, os.O_RDONLY)
        cleanup.callback(os.close, descriptor)
        posix.flock(descriptor, posix.LOCK_EX | (0 if wait else posix.LOCK_NB))


def open_to_read(path: Path) -> BinaryIO:
    """Open a file so that it can still be moved or removed, which Windows otherwise forbids."""
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        create = ctypes.WinDLL("kernel32").CreateFileW
        create.restype = ctypes.c_ssize_t
        generic_read = ctypes.c_uint32(1 << 31)
        share_read_write_delete = 7
        open_existing = 3
        handle = create(
            str(path), generic_read, share_read_write_delete, None, open_existing, 0, None
        )
        # After a failure, `Path.open` below raises the usual `OSError`.
        if handle != -1:
            return os.fdopen(msvcrt.open_osfhandle(handle, os.O_RDONLY | os.O_NOINHERIT), "rb")
    return path.open("rb")
