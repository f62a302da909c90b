"""The `yodo` command: one small module per command, and one error exit.

Modules here import anything heavy inside their functions, so that `--help` stays quick.
"""

import gc
import os
import sys
from contextlib import suppress


def main() -> None:
    # Importing JAX makes a million lasting objects, which the default would scan again and again.
    gc.set_threshold(1_000_000)
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        from yodo_cli.cli.app import run

        code = run(sys.argv[1:])
    except KeyboardInterrupt:
        code = 130
    except BaseException as error:
        # A package that does not import, or a panic in one that is written in Rust.
        from yodo_cli.cli.output import report_internal_error

        code = report_internal_error(error)
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, AttributeError):
            stream.flush()
    # Every file is closed by now. Tearing down JAX takes a tenth of a run, and would wait for any
    # compilation that Ctrl-C or an error has left behind.
    os._exit(code)
