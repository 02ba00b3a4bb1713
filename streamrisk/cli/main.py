"""The `streamrisk` command: its subcommands, and how errors become exit statuses."""

import importlib.util
import logging
import sys

import typer

from streamrisk.errors import InputError, StreamriskError

COMMANDS = ("demo", "init", "check", "run", "replay", "report", "backtest", "feed", "alerts")
"""Each is a function of that name in a module of that name."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="A streaming market-risk monitor. Try `streamrisk demo`.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(lambda: None)
    for name in COMMANDS:
        if importlib.util.find_spec(f"streamrisk.cli.{name}"):  # until every command exists
            app.command(name)(getattr(importlib.import_module(f"streamrisk.cli.{name}"), name))
    return app


def main() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("streamrisk").setLevel(logging.INFO)
    try:
        build_app()()
    except StreamriskError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
