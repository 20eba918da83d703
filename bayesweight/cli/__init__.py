"""The command line. It imports the library only once a command runs, so that --help is quick."""

import os
import sys
import warnings
from typing import Any

from bayesweight.errors import BayesweightError, BayesweightWarning


def main() -> None:
    from bayesweight.cli.commands import app

    shown = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    for stream in (sys.stdout, sys.stderr):
        reconfigure = getattr(stream, "reconfigure", None)
        if reconfigure:
            reconfigure(errors="replace")  # Not every terminal can show every label.

    # Safe here alone: it begins before any thread does, and ends after them all.
    with warnings.catch_warnings():
        warnings.simplefilter("always", BayesweightWarning)
        warnings.filterwarnings("ignore", "Glyph .* missing")  # No font has every label's letters.
        warnings.showwarning = show
        try:
            app(prog_name="bayesweight")
        except (BayesweightError, OSError) as error:
            sys.exit(f"Error: {error}")
        except Exception as error:
            if os.environ.get("BAYESWEIGHT_DEBUG"):
                raise
            sys.exit(
                f"Error: unexpected {type(error).__name__}: {error}. BAYESWEIGHT_DEBUG=1 shows "
                "where."
            )
