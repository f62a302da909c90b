"""Write a JUnit or Markdown file, never over a file that is not yodo's."""

from pathlib import Path

from yodo_cli.errors import ReportError
from yodo_cli.formats.saving import destination


def check_summary_path(path: Path) -> None:
    """Refuse, before the work starts, a path that `write_summary` would refuse."""
    if not _is_prepared(path):
        destination.check(path, None)


def write_summary(path: Path, text: str) -> None:
    """Write a new file, replace one that yodo wrote, or add to one that was prepared for it."""
    # XML's way to write a comment, which XDSL has too, is also Markdown's.
    content = destination.sealed(text, ".xdsl")
    if not _is_prepared(path):
        destination.write(path, content, None)
        return
    try:
        with path.open("ab") as file:
            file.write(content)
    except OSError as error:
        raise ReportError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def _is_prepared(path: Path) -> bool:
    """Tell a pipe, or an empty file such as a CI system makes for a step's summary."""
    return path.is_fifo() or path.is_char_device() or (path.is_file() and not path.stat().st_size)
