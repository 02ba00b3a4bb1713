"""Reference data from DataFrames, by way of the reader of files, so the same layouts and checks apply."""

import os
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from streamrisk.errors import InputError
from streamrisk.events import Reference
from streamrisk.inputs.config import settings_from_dict
from streamrisk.inputs.reference import load_reference
from streamrisk.settings.root import Settings

_AS_PANDAS_WRITES = {"encoding": "utf-8", "separator": ",", "decimal": "."}


def load_frames(
    frames: Mapping[str, pd.DataFrame | None], config: Mapping[str, Any]
) -> tuple[Settings, Reference]:
    """`frames` are by the config key that would name their file. In a message, line 1 is a frame's header."""
    with TemporaryDirectory() as folder:
        paths = {key: _write(frame, Path(folder, key)) for key, frame in frames.items() if frame is not None}
        files = {**config.get("files", {}), **_AS_PANDAS_WRITES}
        try:
            settings = settings_from_dict({**config, **paths, "files": files})
            return settings, load_reference(settings)
        except InputError as error:
            raise InputError(*(problem.replace(folder + os.sep, "") for problem in error.problems)) from None


def _write(frame: object, path: Path) -> str:
    if not isinstance(frame, pd.DataFrame):
        remedy = "give a DataFrame, or use RiskEngine.from_config for files"
        raise InputError(f"{path.name} is a {type(frame).__name__}; {remedy}")
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.set_axis(frame.index.date)
    unnamed = frame.index.names == [None]
    if unnamed and pd.api.types.is_integer_dtype(frame.index):
        frame.to_csv(path, index=False)
    else:
        frame.to_csv(path, index_label=("date" if path.name == "history" else "symbol") if unnamed else None)
    return str(path)
