"""Write a network file safely. yodo overwrites only a file that it wrote and nobody has edited.

A file that yodo writes from scratch is sealed: it ends in a comment with the checksum of the rest.
A patched copy of the user's file gets no such comment, so its checksum is stored in yodo's cache
folder. On Linux it is also stored in an extended attribute, which survives clearing that folder.
"""

import hashlib
import os
import secrets
import sys
from contextlib import suppress
from pathlib import Path

from yodo_cli.errors import NetworkError, ReportError
from yodo_cli.formats import files
from yodo_cli.system import cache_directory

_ATTRIBUTE = "user.yodo.sha256"
_COMMENTS = {".bif": "// {}\n", ".dne": "// {}\n", ".net": "% {}\n", ".xdsl": "<!-- {} -->\n"}


def sealed(text: str, suffix: str) -> bytes:
    """Encode a text, and end it with its checksum in a comment of the format with this suffix."""
    content = text.encode("utf-8", "replace")
    return content + _seal(content, suffix)


def check(path: Path, source: str | None) -> None:
    """Refuse a path that cannot be written, or that must not be overwritten."""
    try:
        _check(path, source)
    except (OSError, ValueError) as error:
        raise _unwritable(path, error) from None


def write(path: Path, content: bytes, source: str | None) -> None:
    """Write a file atomically, and never over `source`."""
    final = Path(os.path.realpath(path))
    temporary = final.with_name(f".yodo-{secrets.token_hex(8)}.tmp")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _check(path, source)
        try:
            temporary.replace(final)
        except PermissionError:
            raise ReportError(
                f"Cannot replace {path}, which seems to be open in another program. "
                "Close it and run again, or choose another name."
            ) from None
        if not _is_sealed(content):
            _store_checksum(final, content)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _check(path: Path, source: str | None) -> None:
    if path.is_dir():
        raise ReportError(f"{path} is a directory. Name a file, such as {path / 'tuned.bif'}.")
    if path.exists() and source is not None and Path(source).exists() and path.samefile(source):
        raise ReportError(f"{path} is the input, which yodo never overwrites. Choose another name.")
    if os.path.lexists(path) and not _is_unedited_output(path):
        raise ReportError(
            f"{path} already exists, and yodo overwrites only a file that it knows to be its own "
            "and unedited. Choose another name, or remove the file."
        )
    folder = next(parent for parent in Path(os.path.realpath(path)).parents if parent.exists())
    if not folder.is_dir():
        raise ReportError(f"Cannot save {path}: {folder} is not a directory. Choose another place.")
    if not os.access(folder, os.W_OK | os.X_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise ReportError(f"Cannot save {path}: no permission to write. Choose another place.")


def _is_unedited_output(path: Path) -> bool:
    """Tell whether yodo wrote this file, and nobody has edited it since."""
    if not path.is_file():
        return False
    try:
        content = files.read_stored(str(path))
    except NetworkError:
        return False
    checksum = _checksum(content).encode()
    with suppress(OSError, RuntimeError):
        if _checksum_file(path).read_bytes() == checksum:
            return True
    with suppress(AttributeError, OSError):
        if sys.platform == "linux" and os.getxattr(path, _ATTRIBUTE) == checksum:
            return True
    return _is_sealed(content)


def _store_checksum(path: Path, content: bytes) -> None:
    """Store the checksum of a saved file. If that fails, the file cannot be overwritten later."""
    checksum = _checksum(content).encode()
    with suppress(OSError, RuntimeError):
        _checksum_file(path).parent.mkdir(parents=True, exist_ok=True)
        _checksum_file(path).write_bytes(checksum)
    with suppress(AttributeError, OSError):
        if sys.platform == "linux":
            os.setxattr(path, _ATTRIBUTE, checksum)


def _checksum_file(path: Path) -> Path:
    """Name the file in the cache folder that holds the checksum of what was saved at `path`."""
    real_path = os.path.normcase(os.path.realpath(path))
    return cache_directory() / "saved" / _checksum(os.fsencode(real_path))


def _is_sealed(content: bytes) -> bool:
    rest = content[: content.rfind(b"\n", 0, -1) + 1]
    return any(content == rest + _seal(rest, suffix) for suffix in _COMMENTS)


def _seal(content: bytes, suffix: str) -> bytes:
    return _COMMENTS[suffix].format(f"Saved by yodo, checksum {_checksum(content)[:16]}").encode()


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _unwritable(path: Path, error: Exception) -> ReportError:
    reason = getattr(error, "strerror", None) or error
    return ReportError(f"Cannot save {path}: {reason}. Choose another place.")
