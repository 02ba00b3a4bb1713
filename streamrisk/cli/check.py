"""`streamrisk check`: read everything, say how, and list what is wrong."""

import os
from pathlib import Path
from typing import Annotated

import typer


def check(config: Annotated[Path, typer.Argument(help="The config file.", metavar="CONFIG")]) -> None:
    """Read the config and its tables, say how they were read, and list every problem. Changes nothing."""
    from streamrisk.errors import InputError
    from streamrisk.inputs.inspection import inspect_project

    findings = inspect_project(config, os.environ)
    for heading, lines in (*findings.sections, ("Warnings", findings.warnings)):
        if lines:
            print(_printable(heading), *(f"  {_printable(line)}" for line in lines), "", sep="\n", flush=True)
    if count := len(findings.problems):
        heading = "1 problem:" if count == 1 else f"{count} problems:"
        raise InputError(heading, *map(_printable, findings.problems))
    print("No problems." + (" Read the warnings above." if findings.warnings else ""))


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)
