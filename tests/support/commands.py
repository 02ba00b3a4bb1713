"""Running the `streamrisk` command, and reading what it writes."""

import json
import os
import subprocess
import sys

from typer.testing import CliRunner

from streamrisk.cli.main import build_app
from tests.support.requirements import ROOT


def command(*arguments):
    return [sys.executable, "-m", "streamrisk", *map(str, arguments)]


def streamrisk(*arguments, cwd=ROOT, environment=(), **options):
    """The finished process, whatever its status."""
    options |= {"env": os.environ | dict(environment), "cwd": cwd}
    return subprocess.run(command(*arguments), capture_output=True, text=True, timeout=280, **options)


def output_in(folder, *arguments):
    """The standard output of a process that must succeed."""
    done = streamrisk(*arguments, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout


def invoke(*arguments):
    """The standard output of a command run in this process, which is quicker. Its errors are raised."""
    result = CliRunner().invoke(build_app(), [str(each) for each in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def lines(path):
    """The objects of a file of JSON lines."""
    return [json.loads(line) for line in path.read_text().splitlines()]
