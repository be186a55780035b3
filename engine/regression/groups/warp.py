"""Bends each scale's axis so that its marginal is about N(0, 1).

The log of an sd that may be zero has a long tail on the left, where chains stick, and a wall on the right, where
they diverge. The warp is the marginal's quantile function: a broken line, with hyperbolas for corners.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from evi_service.engine.core.models import Array

_KNOTS = np.arange(-4.0, 5)
_ROUNDING = 0.5  # a corner's half-width
# The marginal is only estimated, so no slope may differ from that in the middle by more than these factors.
_SLOPES = (0.35, 12.0)
_FINE_POINTS, _HALVINGS = 200, 70
_NO_MASS = 200.0  # a loss this far above the least


@dataclass(frozen=True)
class Warp:
    """Arrays are (scales, count)."""

    centre: Array
    slope: Array
    bends: Array  # (scales, 1, corners)

    @classmethod
    def through(cls, places: Array, losses: Array) -> "Warp":
        """From each scale's negative log marginal at rising `places` of its own."""
        quantiles = np.array([_quantiles(*each) for each in zip(places, losses, strict=True)])
        slopes, middle = np.diff(quantiles), len(_KNOTS) // 2
        usual = slopes[:, middle - 1 : middle + 1].mean(axis=1, keepdims=True)
        slopes = slopes.clip(_SLOPES[0] * usual, _SLOPES[1] * usual)
        bends = np.diff(slopes)[:, None] / 2
        centre = quantiles[:, middle, None] - bends @ np.hypot(_KNOTS[1:-1], _ROUNDING)
        return cls(centre, (slopes[:, :1] + slopes[:, -1:]) / 2, bends)

    def __call__(self, x: Array) -> tuple[Array, Array, Array]:
        """The scales, and their first and second derivatives."""
        offsets = x[:, None] - _KNOTS[1:-1, None]
        squares = offsets * offsets + _ROUNDING**2
        inverse = 1 / np.sqrt(squares)
        values, slopes, curves = (
            self.bends @ (inverse * np.array([squares, offsets, _ROUNDING**2 / squares]))
        )[:, :, 0]
        return values + self.centre + self.slope * x, slopes + self.slope, curves

    def undo(self, scales: Array) -> Array:
        x = np.zeros(scales.shape)
        for step in 1e6 / 2.0 ** np.arange(_HALVINGS):
            x += np.sign(scales - self(x)[0]) * step
        return x


def _quantiles(places: Array, losses: Array) -> Array:
    heights = np.fmin(losses - np.nanmin(losses), _NO_MASS)
    fine = np.interp(np.linspace(0, len(places) - 1, _FINE_POINTS), np.arange(len(places)), places)
    density = np.exp(-np.interp(fine, places, heights))
    shares = np.append(0, np.cumsum((density[1:] + density[:-1]) * np.diff(fine)))
    return np.asarray(np.interp(special.ndtr(_KNOTS), shares / shares[-1], fine))
