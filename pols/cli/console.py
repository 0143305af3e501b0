"""What all commands share: messages on standard error, and exit statuses."""

import os
import sys
from typing import Any

import click

from pols.errors import InputError, PolsError, reason

FIGURE_FORMATS = ("png", "pdf", "svg")


class Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        _route_messages()
        try:
            return super().invoke(context)
        except PolsError as error:
            say(f"error: {error}")
            context.exit(2 if isinstance(error, InputError) else 1)
        except BrokenPipeError:
            raise  # for a closed pipe, as with `| head`, click exits without a message
        except (MemoryError, OSError) as error:
            say(f"error: {'out of memory: ' * isinstance(error, MemoryError)}{reason(error)}")
            context.exit(1)
        except KeyboardInterrupt:
            say("interrupted")
            sys.stdout.flush()
            os._exit(130)  # without waiting for threads that are deep in a factorisation


def say(message: str) -> None:
    """A line on standard error that does not tear a progress bar."""
    if "tqdm" in sys.modules:
        sys.modules["tqdm"].tqdm.write(message, file=sys.stderr)
    else:
        click.echo(message, err=True)


def print_json(data: Any) -> None:
    import json

    click.echo(json.dumps(data, indent=2, allow_nan=False))


def _route_messages() -> None:
    import logging
    import warnings

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            kind = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
            say(kind + record.getMessage())

    log = logging.getLogger("pols")
    log.handlers, log.propagate = [Handler()], False
    log.setLevel(logging.INFO)
    warnings.showwarning = lambda message, *where, **more: log.warning(reason(message))
    if hasattr(sys.stdout, "reconfigure"):  # a Greek letter must not crash a legacy console
        sys.stdout.reconfigure(errors="backslashreplace")
