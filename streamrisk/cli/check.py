"""`streamrisk check`: read everything, say how, and list what is wrong."""

import os

from streamrisk.cli.arguments import ConfigPath


def check(config: ConfigPath) -> None:
    """Read the config and its tables, say how they were read, and list every problem. Changes nothing."""
    from streamrisk.errors import InputError
    from streamrisk.inputs.inspection import inspect_project
    from streamrisk.wording import counted, printable

    findings = inspect_project(config, os.environ)
    for heading, lines in (*findings.sections, ("Warnings", findings.warnings)):
        if lines:
            print(printable(heading), *(f"  {printable(line)}" for line in lines), "", sep="\n", flush=True)
    if findings.problems:
        heading = f"{counted(len(findings.problems), 'problem')}:"
        raise InputError(heading, *map(printable, findings.problems))
    print("No problems." + (" Read the warnings above." if findings.warnings else ""))
