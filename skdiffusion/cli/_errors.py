"""Turn what a user can mend into one message and an exit code."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import typer

USER_ERRORS = (ValueError, TypeError, OSError, ImportError, MemoryError)


@contextmanager
def one_message() -> Iterator[None]:
    """Report bad input or Ctrl-C on standard error, without a traceback."""
    try:
        yield
    except USER_ERRORS as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        print("Interrupted. Finished work is kept.", file=sys.stderr)
        raise typer.Exit(130) from None
