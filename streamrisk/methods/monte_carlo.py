"""Monte Carlo with fixed draws, so that the figure moves only when the market or the book does."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.market.model import DailyModel, Market
from streamrisk.measures.copula import normal_scores, to_margins
from streamrisk.measures.sampling import WIDENED_COMPONENTS, Draws, neighbours
from streamrisk.measures.tails import RankedTail, Tail, WeightedTail, scenarios_needed
from streamrisk.methods.base import Method, PerDay, PerMarket, Reading, Slopes
from streamrisk.methods.covariance import CovarianceSource
from streamrisk.methods.history import HistoryScenarios
from streamrisk.portfolio.exposure import Exposure
from streamrisk.settings.measure import MeasureSettings

_READING_KEYS = {"name", "kind", "confidence", "horizon_days", "quantile"}


class MonteCarlo(Method):
    """Normal or Student-t shocks follow the covariance; empirical ones are drawn once a day from the window."""

    slow = True

    def __init__(self, settings: MeasureSettings, decay: float) -> None:
        super().__init__(settings)
        self.pricing = settings.pricing
        self.vector_key = ("simulation", settings.model_dump_json(exclude=_READING_KEYS))
        self._draws = Draws(
            settings.scenarios, settings.seed, settings.sampling, importance=settings.importance
        )
        self._covariance = CovarianceSource(settings, decay)
        self._history = HistoryScenarios(settings) if settings.distribution == "empirical" else None
        self._empirical_shocks = PerDay(self._draw_empirical)
        self._elliptical_shocks = PerMarket(self._draw_elliptical)
        self._probabilities = lru_cache(maxsize=2)(self._draws.probabilities)
        self._tail = lru_cache(maxsize=6)(self._build_tail)

    def scenario_days(self, market: Market) -> slice | None:
        return self._history.window(market.daily).days if self._history else None

    def vectors(self, exposure: Exposure, market: Market) -> Floats:
        shocks = self._empirical_shocks(market.daily) if self._history else self._elliptical_shocks(market)
        return exposure.scenario_pnl(shocks) if self.pricing == "full" else exposure.quadratic_pnl(shocks)

    def read(self, vectors: Floats, market: Market, books: Sequence[str]) -> Reading:
        confidence, daily = self.settings.confidence, market.daily
        source = self._history.window(daily) if self._history else self._covariance.terms(daily)
        if source.problem:
            return Reading.null(len(vectors), source.problem)
        if self.settings.scenarios < (needed := scenarios_needed(confidence)):
            reason = f"confidence {confidence} needs at least {needed} scenarios; raise `scenarios`"
            return Reading.null(len(vectors), reason)
        widened = self._widened(daily)
        figures = self._tail(widened, confidence).read(vectors)
        low, high = (self._tail(widened, near) for near in neighbours(confidence))
        probabilities = self._probabilities(widened)
        errors = self._draws.standard_errors(vectors, figures.var, probabilities, confidence, (low, high))
        var, es = self._over_horizon(figures)
        return Reading(var, es, note=source.note, standard_error=self.figure(self._over_horizon(errors)))

    def slopes(self, vector: Floats, market: Market, book: str) -> Slopes:
        return self._along(self._tail(self._widened(market.daily), self.settings.confidence).gradient(vector))

    def _widened(self, daily: DailyModel) -> int:
        """How many principal components importance sampling draws wider."""
        if not self.settings.importance:
            return 0
        return min(
            WIDENED_COMPONENTS, int(daily.usable.sum()), self.settings.principal_components or daily.size
        )

    def _build_tail(self, widened: int, confidence: float) -> Tail:
        if widened:
            return WeightedTail(self._probabilities(widened), confidence)
        return RankedTail(self.settings.scenarios, confidence, self.settings.quantile)

    def _draw(self, daily: DailyModel, root: Floats) -> tuple[Floats, Floats]:
        names = list(daily.names[: daily.size])
        return self._draws.shocks(names, root, self._widened(daily), self.settings.principal_components)

    def _draw_elliptical(self, market: Market) -> Floats:
        # The components are the correlation's, so that units do not matter. A factor with no history is left
        # unscaled: it has only today's return, and would otherwise turn the others' draws with each tick.
        root = self._covariance.root(market)
        volatilities = np.linalg.norm(root, axis=1)
        scales = np.where(market.daily.usable & (volatilities > 0), volatilities, 1.0)[:, None]
        shocks = self._draw(market.daily, root / scales)[0]
        shocks *= scales * (volatilities[:, None] > 0)
        if self.settings.distribution == "student_t":
            shocks *= self._draws.student_t_scales(self.settings.degrees_of_freedom)
        return shocks

    def _draw_empirical(self, daily: DailyModel) -> Floats:
        days = daily.last(self.settings.window)
        returns, observed = daily.returns(days), daily.observed(days)
        normals, variances = self._draw(daily, normal_scores(returns, observed))
        normals /= np.sqrt(np.where(variances > 0, variances, 1))[:, None]
        return to_margins(normals, returns, observed)
