"""Where a book's figure comes from, for any method.

A part's component is the rate at which the figure changes as that part is scaled up. A figure that scales
with the book is the sum of these (Euler's theorem); what is left over otherwise is shared out by size.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.market.model import Market
from streamrisk.messages import Attribution
from streamrisk.methods.base import Method, Slopes
from streamrisk.portfolio.exposure import Holdings

_CELLS_AT_ONCE = 2_000_000
"""Symbols × the length of a vector, which bounds the memory that a large book takes."""
_ROUNDING = 1e-9


def components(
    method: Method, market: Market, total_vector: Floats, part_vectors: Floats, book: str
) -> Floats:
    """One amount for each part, adding up to the figure of `total_vector`; NaN where that is null."""
    total = _figure(method, market, total_vector, book)
    if math.isnan(total):
        return np.full(len(part_vectors), np.nan)
    return _adding_up(method.slopes(total_vector, market, book)(part_vectors), total)


def components_by_symbol(method: Method, market: Market, holdings: Holdings, book: str) -> dict[str, float]:
    """Empty where the figure is null."""
    vector = method.vectors(holdings.whole(), market)[0]
    total = _figure(method, market, vector, book)
    if math.isnan(total) or not len(holdings.instruments):
        return {}
    slopes = method.slopes(vector, market, book)
    amounts = np.concatenate(
        [slopes(parts) for parts in _symbol_vectors(method, market, holdings, len(vector))]
    )
    return _named(holdings.symbols, amounts, total)


def attribute(
    method: Method, market: Market, holdings: Holdings, book: str, child_vectors: Mapping[str, Floats]
) -> Attribution:
    """Everything about one book. What it holds outside its sub-books goes by its own name in `by_book`."""
    vector = method.vectors(holdings.whole(), market)[0]
    total = _figure(method, market, vector, book)
    if math.isnan(total) or not len(holdings.instruments):
        return _without_symbols(method, market, book, total, vector, child_vectors)
    slopes = method.slopes(vector, market, book)
    runs = [
        (slopes(parts), _figures(method, market, vector - parts), _figures(method, market, parts))
        if not child_vectors
        else (slopes(parts), _figures(method, market, vector - parts), np.empty(0))
        for parts in _symbol_vectors(method, market, holdings, len(vector))
    ]
    by_symbol, without, alone = (np.concatenate(column) for column in zip(*runs, strict=True))
    by_book = {book: total}
    if child_vectors:
        by_book, alone = _by_book(method, market, book, total, vector, child_vectors)
    symbols, held = holdings.symbols, holdings.quantities != 0
    marginal = by_symbol / np.where(held, holdings.quantities, 1)
    return Attribution(
        total=total,
        by_symbol=_named(symbols, by_symbol, total),
        by_factor=_by_factor(method, market, holdings, slopes, by_symbol, total),
        by_book=by_book,
        marginal={symbols[row]: float(marginal[row]) for row in np.flatnonzero(held)},
        incremental={symbol: _or_null(total - rest) for symbol, rest in zip(symbols, without, strict=True)},
        diversification=_or_null(alone.sum() - total),
    )


def _without_symbols(
    method: Method,
    market: Market,
    book: str,
    total: float,
    vector: Floats,
    child_vectors: Mapping[str, Floats],
) -> Attribution:
    """A null figure, or a book that nets to nothing while its sub-books may each have risk."""
    by_book: dict[str, float] = {}
    diversification = total
    if child_vectors and not math.isnan(total):
        by_book, alone = _by_book(method, market, book, total, vector, child_vectors)
        diversification = alone.sum() - total
    return Attribution(
        total=_or_null(total),
        by_symbol={},
        by_factor={},
        by_book=by_book,
        marginal={},
        incremental={},
        diversification=_or_null(diversification),
    )


def _by_book(
    method: Method,
    market: Market,
    book: str,
    total: float,
    vector: Floats,
    child_vectors: Mapping[str, Floats],
) -> tuple[dict[str, float], Floats]:
    """The sub-books' components and their own figures."""
    names, parts = list(child_vectors), np.array(list(child_vectors.values()))
    own = vector - parts.sum(axis=0)
    if np.abs(own).sum() > _ROUNDING * np.abs(parts).sum():
        parts = np.vstack([parts, own])
    alone = method.figure(method.read(parts, market, [*names, ""][: len(parts)]))
    return _named([*names, book][: len(parts)], method.slopes(vector, market, book)(parts), total), alone


def _by_factor(
    method: Method, market: Market, holdings: Holdings, slopes: Slopes, by_symbol: Floats, total: float
) -> dict[str, float]:
    """Each factor has its delta's component; what repricing adds to a symbol's goes to its main factor."""
    factors = holdings.factors
    if not len(factors):
        return {}
    vectors = method.vectors(holdings.by_factor(), market)
    amounts = slopes(vectors)
    if method.pricing == "full" and not holdings.prices.linear[holdings.instruments].all():
        runs = _symbol_vectors(method, market, holdings, vectors.shape[1], linear=True)
        beyond_delta = by_symbol - np.concatenate([slopes(parts) for parts in runs])
        main = holdings.main_factors()
        np.add.at(amounts, np.searchsorted(factors, main[main >= 0]), beyond_delta[main >= 0])
    return _named([holdings.factor_names[factor] for factor in factors], amounts, total)


def _symbol_vectors(
    method: Method, market: Market, holdings: Holdings, length: int, *, linear: bool = False
) -> Iterator[Floats]:
    step = max(1, _CELLS_AT_ONCE // max(length, 1))
    for first in range(0, len(holdings.instruments), step):
        yield method.vectors(holdings.by_symbol(slice(first, first + step), linear=linear), market)


def _figure(method: Method, market: Market, vector: Floats, book: str) -> float:
    return float(method.figure(method.read(vector[None], market, [book]))[0])


def _figures(method: Method, market: Market, vectors: Floats) -> Floats:
    return method.figure(method.read(vectors, market, [""] * len(vectors)))


def _adding_up(amounts: Floats, total: float) -> Floats:
    sizes = np.abs(amounts) if amounts.any() else np.ones(len(amounts))
    return amounts + (total - float(amounts.sum())) * sizes / (float(sizes.sum()) or 1.0)


def _named(names: list[str], amounts: Floats, total: float) -> dict[str, float]:
    return dict(zip(names, _adding_up(amounts, total).tolist(), strict=True))


def _or_null(amount: float) -> float | None:
    return None if math.isnan(amount) else float(amount)
