"""Read and write network files. docs/formats.md says what is accepted and what is refused."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from yodo_cli.formats.faults import InvalidNetworkError
from yodo_cli.formats.text import decode_text

if TYPE_CHECKING:
    from yodo_cli.formats.saving.save import check_save_path, save_network

__all__ = ["InvalidNetworkError", "check_save_path", "decode_text", "save_network"]


def __getattr__(name: str) -> Any:
    """Import the writers on first use, since reading needs none of them."""
    if name in __all__:
        return getattr(import_module(f"{__name__}.saving.save"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
