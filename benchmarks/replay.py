"""`replay` over one file of ticks and trades, start-up included."""

import json
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figures import Figure, python, run_to_end
from benchmarks.firm import TICKS_PER_SECOND, Firm

_SECONDS = 100


def measure(folder: Path) -> Iterator[Figure]:
    firm, events = Firm(), folder / "events.jsonl"
    config, plain = firm.write(folder), firm.plain()
    with events.open("wb") as file:
        for messages in firm.seconds(_SECONDS, plain):
            file.writelines(value + b"\n" for _, _, value in messages)
    bare = float(run_to_end(python("benchmarks.baselines", "json_loads", events)).output)
    replayed = run_to_end(
        python("streamrisk", "replay", config, events, "--out", folder / "out", "--every", "10s")
    )
    with (folder / "out" / "snapshots.jsonl").open() as file:
        firm.check(plain, [json.loads(line) for line in file])
    ticks = _SECONDS * TICKS_PER_SECOND
    yield Figure(
        "Ticks through `replay`", ticks / replayed.seconds, "/s", "a bare `json.loads` loop", ticks / bare, 1
    )
    helps = [run_to_end(python("streamrisk", "--help")).seconds for _ in range(5)]
    yield Figure("`streamrisk --help`", 1000 * sorted(helps)[2], "ms")
