"""Small helpers for the English of messages."""

from collections.abc import Iterable


def listing(names: Iterable[str], most: int = 20) -> str:
    """Join names for a message, and count those past the first `most`."""
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Write a count with its noun: `1 row`, `1,200 rows`."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
