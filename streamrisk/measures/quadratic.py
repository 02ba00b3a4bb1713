"""The tail of a loss that is quadratic in normal variables, by the saddlepoint method of Lugannani and Rice.

It is exact for a linear loss. Unlike a Cornish-Fisher expansion it holds up where gamma dominates.
"""

import math
from statistics import NormalDist

import numpy as np

from streamrisk.arrays import Floats

_NORMAL = NormalDist()
_NEAREST_TO_MEAN = 1e-2
"""The formulas are 0/0 at a tilt of zero."""
_BUMP = 1e-4


class QuadraticLoss:
    """L = Σⱼ linearⱼ·zⱼ + ½·curvatureⱼ·zⱼ², with independent standard normal z. Not all terms may be zero.

    K(s) = ln E[exp(s·L)], and `tilt` is the s at which K′(s) is the VaR.
    """

    def __init__(self, linear: Floats, curvature: Floats, confidence: float) -> None:
        self._size = math.sqrt(linear @ linear + curvature @ curvature / 2)
        self._squares, self._curvature = np.square(linear / self._size), curvature / self._size
        self._probability = 1 - confidence
        self._tilt = self._solve()
        var, point = self._point(self._tilt)
        self.var = self._size * var
        self.es = self._size * (var + _tail(point)[1] / self._probability)

    def sensitivities(self) -> tuple[Floats, Floats]:
        """Tilts s, and 2 × tilts weights (VaR, ES): adding P to L moves each by weights · Eₛ[P], to first order.

        Eₛ is the mean under the density tilted by exp(s·L). Adding P adds g(s) = s·Eₛ[P] to K, and the
        figures depend on g only through g′(0) and through g, g′ and g″ at the saddlepoint.
        """
        tilt, point = self._tilt, self._point(self._tilt)[1]
        step = 1e-2 * min(
            abs(tilt), 1 / max(np.abs(self._curvature / (1 - tilt * self._curvature)).max(), 1e-9)
        )
        tilts = np.array([tilt - step, tilt, tilt + step, 0.0])
        value, slope, bend = np.array([[0, 1, 0, 0], [-0.5, 0, 0.5, 0], [1, -2, 1, 0]]) * tilts
        slope, bend = slope / step, bend / step**2
        third = (self._point(tilt + step)[1][2] - self._point(tilt - step)[1][2]) / (2 * step)
        moves = np.array([-value, -slope / point[2], bend - third * slope / point[2], [0, 0, 0, -1]])
        bumps = np.diag(_BUMP * np.abs(point))
        partials = [(_tail(point + bump) - _tail(point - bump)) / (2 * bump.sum()) for bump in bumps]
        changes = np.array(partials).T @ moves
        # Adding a constant moves both figures by that constant, which fixes the scale.
        return tilts / self._size, changes / changes.sum(axis=1, keepdims=True)

    def _solve(self) -> float:
        from scipy.optimize import brentq

        def tilt(reach: float) -> float:
            """Maps every number to a tilt at which K is finite."""
            reach = math.copysign(max(abs(reach), _NEAREST_TO_MEAN), reach)
            return reach / (1 + max(float((reach * self._curvature).max()), 0))

        def excess(reach: float) -> float:
            return float(_tail(self._point(tilt(reach))[1])[0]) - self._probability

        far = math.copysign(4, excess(0))
        while excess(far) * far > 0:
            far *= 4
        return tilt(brentq(excess, 0, far, xtol=1e-13))

    def _point(self, tilt: float) -> tuple[float, Floats]:
        """x = K′(s), and what the tail at x depends on: s·x − K(s), s, K″(s) and x − E[L]."""
        bent = tilt * self._curvature
        stretch = 1 / (1 - bent)
        shifts = self._squares * stretch**2
        rate = np.sum(bent * stretch + np.log1p(-bent) + tilt**2 * shifts) / 2
        above_mean = np.sum(self._curvature * bent * stretch + tilt * shifts * (2 - bent)) / 2
        variance = np.sum(np.square(self._curvature * stretch) / 2 + shifts * stretch)
        return float(above_mean + self._curvature.sum() / 2), np.array([rate, tilt, variance, above_mean])


def _tail(point: Floats) -> Floats:
    """P(L > x) and E[(L − x)⁺]."""
    rate, tilt, variance, above_mean = point.tolist()
    w, u = math.copysign(math.sqrt(2 * rate), tilt), tilt * math.sqrt(variance)
    beyond, density = _NORMAL.cdf(-w), _NORMAL.pdf(w)
    overshoot = above_mean * (density / w - beyond) + density * (1 / (tilt * u) - above_mean / w**3)
    return np.array([beyond + density * (1 / u - 1 / w), overshoot])
