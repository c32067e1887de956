"""Run a command, and turn whatever ends it into a message and an exit code."""

from __future__ import annotations

import gc
import logging
import os
import sys
import warnings

from powsybl_facts.adapters.iidm.runtime import hide_configuration
from powsybl_facts.cli.commands import app
from powsybl_facts.cli.terminal import printable
from powsybl_facts.errors import EXIT_BAD_INPUT, EXIT_UNCONFIRMED, InputError, SolveError

_DEBUG = "POWSYBL_FACTS_DEBUG"


def main() -> None:
    """The `powsybl-facts` command."""
    # A large plan is millions of objects with few cycles, which the collector would keep going over.
    gc.set_threshold(500_000)
    # Work runs on one BLAS thread anyway. Those that start with NumPy and SciPy would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    hide_configuration()
    is_debugging = bool(os.environ.get(_DEBUG))
    if not is_debugging:
        warnings.simplefilter("ignore")
        logging.getLogger().addHandler(logging.NullHandler())
    for stream in (sys.stdout, sys.stderr):
        # An id that the terminal cannot show must not end the run.
        getattr(stream, "reconfigure", lambda errors: None)(errors="backslashreplace")
    try:
        app(prog_name="powsybl-facts")
    except InputError as error:
        _fail(EXIT_BAD_INPUT, *error.faults)
    except SolveError as error:
        _fail(EXIT_UNCONFIRMED, str(error))
    except Exception as error:
        if is_debugging:
            raise
        _fail(EXIT_UNCONFIRMED, f"unexpected {type(error).__name__}: {error} (set {_DEBUG}=1 for details)")
    finally:
        gc.freeze()  # Nor need it go over them at exit.


def _fail(code: int, *messages: str) -> None:
    for message in messages:
        print(f"error: {printable(message)}", file=sys.stderr)
    sys.exit(code)
