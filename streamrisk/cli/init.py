"""`streamrisk init`: write a starter project."""

import shlex
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

_NEXT_STEPS = """\
Wrote {names} in {folder}.
The firm, its prices and its trades are simulated. Try:

  cd {quoted_folder}
  streamrisk check risk.toml
  streamrisk report risk.toml
  streamrisk backtest risk.toml --out backtest
  streamrisk replay risk.toml ticks.csv trades.jsonl --out replay
  streamrisk run risk.toml ticks.csv trades.jsonl"""


def init(
    folder: Annotated[Path, typer.Argument(help="Where to write it; made if need be.", metavar="DIR")],
) -> None:
    """Write a commented starter config with simulated sample files. Overwrites nothing."""
    from streamrisk.errors import InputError
    from streamrisk.starter.contents import starter_files

    files = starter_files(date.today())
    written: list[Path] = []
    try:
        if taken := [name for name in files if (folder / name).exists()]:
            raise InputError(f"{folder}: it already holds {', '.join(taken)}; name another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            with (folder / name).open("x", encoding="utf-8", newline="") as file:
                written.append(folder / name)
                file.write(text)
    except OSError as error:
        for path in written:
            path.unlink()
        remedy = "name a folder that you can write to"
        raise InputError(
            f"{folder}: the project cannot be written there ({error.strerror}); {remedy}"
        ) from None
    print(_NEXT_STEPS.format(names=", ".join(files), folder=folder, quoted_folder=shlex.quote(str(folder))))
