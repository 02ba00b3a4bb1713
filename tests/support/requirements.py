"""What a test needs from outside the checkout. Where it is missing the test skips, or in CI fails."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = Path(os.environ.get("SHARED_DATA", ROOT.parent / "shared"))


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared_path(relative):
    """A file or folder of the third-party market data, which is kept outside the project."""
    path = SHARED / relative
    if not path.exists():
        missing(f"{relative} is not in {SHARED}; set SHARED_DATA to the folder of market data")
    return path


def program(*names):
    """The path of the first of these programs that is installed."""
    for name in names:
        if path := shutil.which(name):
            return path
    return missing(f"{names[0]} is not installed")
