"""GARCH and ARMA fits, kept from one evaluation to the next."""

from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Dates, Floats
from streamrisk.measures.fitting import FitError, fit_filter
from streamrisk.measures.volatility import Filter
from streamrisk.settings.measure import MeasureSettings

_SAME_SHAPE = 0.99
"""The correlation with the fitted P&L from which a book that has traded keeps its parameters."""


class _Fit(NamedTuple):
    last_date: np.datetime64
    series: Floats
    result: Filter | str


class Fits:
    """The filter of each book or factor. A fit lasts `refit_days` closes, if the series keeps its shape."""

    def __init__(self, settings: MeasureSettings, decay: float) -> None:
        self._decay = decay if settings.volatility == "ewma" else None
        self._arma = settings.mean == "arma"
        self._refit_days = settings.refit_days
        self._kept: dict[str, _Fit] = {}
        self.fixed = Filter.ewma(decay) if self._decay and not self._arma else None
        """The filter of every series, where there is nothing to fit."""

    def filter(self, name: str, series: Floats, dates: Dates) -> Filter | str:
        """The filter of a series on those dates, or why there is none.

        A series named "" borrows the fit of the book that it is most like, so that a small change to a book,
        in a what-if or an incremental figure, is measured with that book's parameters.
        """
        if self.fixed or not series.any():
            return self.fixed or Filter.ewma(0.0)
        kept = list(self._kept.values()) if not name else [self._kept[name]] if name in self._kept else []
        likeness = [self._likeness(fit, series, dates) for fit in kept]
        if kept and max(likeness) >= _SAME_SHAPE:
            return kept[int(np.argmax(likeness))].result
        try:
            result: Filter | str = fit_filter(series, self._decay, arma=self._arma)
        except FitError as error:
            result = str(error)
        if name and (name not in self._kept or self._kept[name].last_date <= dates[-1]):
            self._kept[name] = _Fit(dates[-1], series.copy(), result)
        return result

    def _likeness(self, fit: _Fit, series: Floats, dates: Dates) -> float:
        """The correlation over the days that both have; 0 for a fit that is too old or from a later day."""
        age = len(dates) - int(dates.searchsorted(fit.last_date, "right"))
        shared = min(len(series) - age, len(fit.series))
        lifetime = 1 if isinstance(fit.result, str) else self._refit_days
        if age >= lifetime or fit.last_date > dates[-1] or shared <= 0:
            return 0.0
        now, then = series[len(series) - age - shared : len(series) - age], fit.series[-shared:]
        return float(now @ then / (np.linalg.norm(now) * np.linalg.norm(then) or np.inf))
