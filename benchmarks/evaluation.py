"""One evaluation of every book, for the standard firm and for ten times that, and a what-if."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, median_ms, python, run_to_end
from benchmarks.firm import MEASURES, Firm
from streamrisk.engine.engine import Engine
from streamrisk.events import Batch, Position, Ticks, Trade
from streamrisk.inputs.config import load_settings
from streamrisk.inputs.reference import load_reference
from streamrisk.times import HOUR


def measure(folder: Path) -> Iterator[Figure]:
    standard, large = Firm(), Firm(scale=10)
    engine, evaluate = _evaluating(standard, standard.write(folder / "standard"))
    large_config = large.write(folder / "large")
    _, evaluate_large = _evaluating(large, large_config)
    random = np.random.default_rng(0)
    scenarios, exposures = random.normal(size=(500, 1000)), random.normal(size=(1000, 100))

    ours, product = median_ms(evaluate, lambda: scenarios @ exposures, rounds=500)
    yield Figure("One evaluation of every book", ours, "ms", "the bare matrix product", product, at_most=3)
    (tenfold,) = median_ms(evaluate_large, rounds=100)
    yield Figure("The same for ten times the firm", tenfold, "ms", "the standard firm", ours, at_most=15)

    events, plain = folder / "events.jsonl", large.plain()
    events.write_bytes(b"".join(value + b"\n" for each in large.seconds(10, plain) for _, _, value in each))
    finished = run_to_end(python("streamrisk", "run", large_config, events, "--until-idle"))
    yield Figure("Peak memory of `run` for ten times the firm", finished.peak_megabytes, "MB", at_most=1500)

    proposal = [Position(standard.leaves[0], standard.symbols[0], 1000)]
    (what_if,) = median_ms(lambda: engine.what_if(proposal)(), rounds=50)
    yield Figure("A what-if with its largest size", what_if, "ms", "one evaluation", ours)


def _evaluating(firm: Firm, config: Path) -> tuple[Engine, Callable[[], None]]:
    """A call takes a tick and a trade, checks every limit and reads every figure of every book."""
    settings = load_settings(config)
    engine = Engine(settings, load_reference(settings))
    now_ns, plain = engine.time_ns + 10 * HOUR, firm.plain()
    times, prices = np.full(len(firm.symbols), now_ns), firm.closes[-1] * 1.001
    engine.process(Batch(Ticks(firm.symbols, np.arange(len(prices)), times, times, prices)))
    tick = Ticks(firm.symbols, np.zeros(1, np.int64), times[:1], times[:1], prices[:1])
    book, symbol, _ = firm.positions[0]
    trades: list[Trade] = []

    def evaluate() -> None:
        trades.append(Trade(now_ns, f"T{len(trades)}", book, symbol, 1, prices[int(symbol[1:])]))
        engine.process(Batch(tick, [(now_ns, trades[-1])]))
        engine.evaluate()
        for name in ("value", "gross", "pnl", "hypothetical_pnl", *MEASURES):
            engine.evaluation.figure(name)

    evaluate()
    plain.trade(trades[0])
    for each in zip(firm.symbols, prices, strict=True):
        plain.tick(now_ns, *each)
    firm.check(plain, [snapshot.model_dump() for snapshot in engine.evaluation.snapshots()])
    return engine, evaluate
