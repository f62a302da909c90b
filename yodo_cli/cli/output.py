"""Results go to standard output. Notices, progress and errors go to standard error."""

import errno
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import IO, TYPE_CHECKING, Any

from yodo_cli.errors import UNEXPECTED_EXIT_CODE
from yodo_cli.version import __version__
from yodo_cli.views.json_text import json_text

if TYPE_CHECKING:
    from rich.console import Console

    from yodo_cli.views.blocks import Block

_PROGRESS_DELAY_SECONDS = 2.0
"""Seconds of work before progress appears."""
_LOG_INTERVAL_SECONDS = 10.0


def complain(message: str) -> None:
    _print_message("Error", message, "red")


def report_internal_error(error: BaseException) -> int:
    """Report an error that yodo did not expect, and give the exit code for that.

    This needs no other package, since the fault may be that one does not import.
    """
    import platform
    import traceback

    frames = traceback.extract_tb(error.__traceback__)
    yodo_frames = [frame for frame in frames if "yodo_cli" in frame.filename][-3:]
    places = [
        f"{frame.filename.rpartition('yodo_cli')[2][1:]}:{frame.lineno}" for frame in yodo_frames
    ]
    with _ignoring_closed_pipe(sys.stderr):
        print(
            f"Error: yodo met an error that it did not expect: {repr(error)[:1000]}",
            "This is a fault in yodo or its installation, and says nothing about your network. "
            "Please report it on the issue tracker of the place where you got yodo, with your "
            "command, these lines and, if you can share them, the input files.",
            f"yodo {__version__}, Python {platform.python_version()}, {platform.platform()}, "
            f"at {' > '.join(places)}",
            sep="\n",
            file=sys.stderr,
            flush=True,
        )
    return UNEXPECTED_EXIT_CODE


def _print_message(kind: str, message: str, style: str) -> None:
    from yodo_cli.views.terminal import plain

    def write(screen: "Console") -> None:
        # Not wrapped, so that a log can be searched for a name or a path.
        for line in f"{kind}: {message}".split("\n"):
            screen.print(plain(line, style), soft_wrap=True)

    _print(write, errors=True)


def _print(render: Callable[["Console"], None], errors: bool = False) -> None:
    """Print what `render` puts on a console, without the spaces that pad its lines."""
    from rich.text import Text

    from yodo_cli.views.terminal import console

    screen = console(errors)
    # By itself rich would exit with 1, which means that a check failed.
    screen.on_broken_pipe = lambda: None  # type: ignore[method-assign]
    with _ignoring_closed_pipe(screen.file):
        with screen.capture() as captured:
            render(screen)
        text = "\n".join(map(str.rstrip, captured.get().splitlines()))
        if screen.legacy_windows and screen.is_terminal:
            # An old console shows escape codes as text. rich sets its colours by system calls.
            screen.print(Text.from_ansi(text), soft_wrap=True)
        else:
            print(text, file=screen.file, flush=True)


@contextmanager
def _ignoring_closed_pipe(stream: IO[str]) -> Iterator[None]:
    """Discard the output once a reader such as `head` closes the pipe, and keep running."""
    try:
        yield
    except OSError as error:
        # Windows calls a closed pipe an invalid argument.
        if error.errno not in (errno.EPIPE, errno.EINVAL) or error.filename:
            raise
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@dataclass
class Output:
    json: bool = False
    quiet: bool = False
    notices: list[str] = field(default_factory=list)
    """All so far, for a manifest to record."""
    finished: bool = False
    """The work is done and published, and only its result is left to give."""

    def notice(self, message: str) -> None:
        if message not in self.notices:
            self.notices.append(message)
            if not self.quiet:
                _print_message("Notice", message, "yellow")

    def result(self, document: Callable[[], Any], view: Iterable["Block"]) -> None:
        """Print the JSON document, or the text view, or nothing."""
        from yodo_cli.views.blocks import show

        self.finished = True
        if self.json:
            with _ignoring_closed_pipe(sys.stdout):
                sys.stdout.writelines(json_text(document()))
                print(flush=True)
        elif not self.quiet:
            _print(lambda screen: show(screen, view))

    @contextmanager
    def progress(self, what: str) -> Iterator[Callable[[float], None]]:
        """Give a function to call with the fraction that is done. Short work shows nothing."""
        due = time.monotonic() + _PROGRESS_DELAY_SECONDS
        bar: Any = None

        def update(fraction: float) -> None:
            nonlocal bar, due
            if self.quiet or time.monotonic() < due:
                return
            if sys.stderr.isatty():
                bar = bar or cleanup.enter_context(_bar(what))
                bar.update(bar.task_ids[0], completed=fraction)
            else:
                with _ignoring_closed_pipe(sys.stderr):
                    print(f"{what}: {fraction:.0%}", file=sys.stderr, flush=True)
                due = time.monotonic() + _LOG_INTERVAL_SECONDS

        with ExitStack() as cleanup:
            yield update


def _bar(what: str) -> Any:
    from rich.markup import escape
    from rich.progress import Progress

    from yodo_cli.views.terminal import console

    bar = Progress(console=console(errors=True), transient=True)
    bar.add_task(escape(what), total=1.0)
    return bar
