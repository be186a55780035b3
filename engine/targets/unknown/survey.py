"""Looks for a density's modes from many starts, and weighs those that it finds."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.targets.density import Density
from evi_service.engine.targets.unknown.descent import descend
from evi_service.engine.targets.unknown.modes import Mode

# Starts lie within these distances of 0, and then as far out as the largest number that the model mentions.
_NEAR = (2.0, 10.0)
_LEAST_REACH, _MOST_REACH = 100.0, 1e9
# A logarithm starts nearer, and takes short steps: a long one would land where the density is all but flat.
_LOG_REACH, _LOG_STEP = 8.0, 2.0
_TRIALS = 80
# While the search keeps finding modes that only one start reached, it has more rounds.
_MOST_ROUNDS, MOST_MODES = 4, 32
_MOST_DISCARDED = 6
# A mode with less than e to the minus this of the heaviest one's mass is left out.
_NEGLIGIBLE = 14.0
# Points that are joined by a straight way that rises less than this belong to one mode.
_LOW_BARRIER = 1.5
_WAY = np.array([0.08, 0.25, 0.5, 0.75, 0.92])[:, None, None]


@dataclass(frozen=True)
class Hints:
    logarithmic: np.ndarray  # (dim,): which coordinates are the logarithm of a distance or of odds
    numbers: Array  # that the model mentions: a mode is often near one
    starts: int


@dataclass(frozen=True)
class Survey:
    modes: list[Mode]  # the heaviest first
    starts: int
    reach: float
    complete: bool  # false if new modes were still turning up

    @property
    def weights(self) -> Array:
        return np.asarray(special.softmax([mode.log_mass for mode in self.modes]))

    def nearest(self, points: Array) -> tuple[np.ndarray, Array]:
        """Each point's mode, and the point in that mode's own coordinates."""
        whitened = np.array([mode.whitened(points) for mode in self.modes])
        heights = np.vecdot(whitened, whitened) / 2 + [[mode.potential] for mode in self.modes]
        labels = heights.argmin(axis=0)
        return labels, whitened[labels, np.arange(len(points))]


def survey(density: Density, hints: Hints, rng: np.random.Generator, where_infinite: str) -> Survey:
    search = _Search(density, hints, rng)
    for _ in range(_MOST_ROUNDS):
        search.explore(search.finite_starts(where_infinite))
        if search.complete or len(search.weighty()) >= MOST_MODES:
            break
    modes = sorted(search.weighty(), key=lambda mode: -mode.log_mass)
    return Survey(modes, search.starts, search.reach, search.complete)


class _Search:
    def __init__(self, density: Density, hints: Hints, rng: np.random.Generator) -> None:
        self._density, self._hints, self._rng = density, hints, rng
        self.reach = float(np.clip(2 * np.abs(hints.numbers).max(initial=0), _LEAST_REACH, _MOST_REACH))
        self.starts = 0
        self._modes: list[Mode] = []
        self._arrivals: list[int] = []

    def weighty(self) -> list[Mode]:
        heaviest = max((mode.log_mass for mode in self._modes), default=0)
        return [mode for mode in self._modes if mode.log_mass > heaviest - _NEGLIGIBLE]

    @property
    def complete(self) -> bool:
        """Good and Turing's reasoning: about as much is still unseen as has been seen just once."""
        masses = special.softmax([mode.log_mass for mode in self._modes])
        once = np.array(self._arrivals) == 1
        return len(self.weighty()) < MOST_MODES and (len(self.weighty()) == 1 or masses[once].sum() < 0.02)

    def finite_starts(self, where_infinite: str) -> Array:
        count = self._hints.starts
        starts = self._scattered(count)
        found = starts[np.isfinite(self._density.potential(starts))]
        for _ in range(40):
            if len(found) >= count // 2:
                break
            starts = self._scattered(4 * count)
            if len(found):  # the support is more likely to go on near a point of it than anywhere
                spread = 10 ** self._rng.uniform(-3, 0.5, (count, 1))
                starts[:count] = self._rng.choice(found, count) + spread * self._rng.normal(
                    size=starts[:count].shape
                )
            found = np.vstack([found, starts[np.isfinite(self._density.potential(starts))]])
        if not len(found) and not self._modes:
            raise InputError(
                f"The density is zero or undefined at each of {161 * count:,} points that were tried, up to "
                f"{self.reach:,.3g} from 0. {where_infinite}",
                "target",
            )
        self.starts += len(found[:count])
        return np.asarray(found[:count])

    def explore(self, starts: Array) -> None:
        longest = np.where(self._hints.logarithmic, _LOG_STEP, np.inf)
        points, heights = descend(self._density, starts, _TRIALS, longest)
        waiting = np.ones(len(points), bool)
        for position in range(len(self._modes)):
            self._gather(position, points, heights, waiting)
        discarded = 0
        while waiting.any() and discarded < _MOST_DISCARDED and len(self.weighty()) < MOST_MODES:
            best = int(np.where(waiting, heights, np.inf).argmin())
            mode = self._polished(best, points, heights, waiting)
            known = len(self._modes)
            for position in range(known):
                self._gather(position, points, heights, waiting)
            if waiting[best]:
                waiting[best] = False
                self._modes.append(mode)
                self._arrivals.append(1)
                self._gather(known, points, heights, waiting)
            discarded += not any(mode is each for each in self.weighty())
            # Not even a mode a hundred times wider in every direction could make up for such a height.
            heaviest = max(self._modes, key=lambda mode: mode.log_mass)
            waiting &= heights < heaviest.potential + 2 * _NEGLIGIBLE + 5 * self._density.dim

    def _polished(self, best: int, points: Array, heights: Array, waiting: np.ndarray) -> Mode:
        """The mode below one point. All points that are waiting descend on, in that mode's coordinates.

        A descent in the density's own coordinates can stall far from the mode, if their scales differ greatly.
        """
        moving = np.flatnonzero(waiting) if not self._modes else np.array([best])
        for _ in range(3):
            mode = Mode.at(self._density, points[best].copy(), float(heights[best]))
            whitened = self._density.pulled_back(mode.gaussian)
            ends, heights[moving] = descend(whitened, mode.whitened(points[moving]), _TRIALS // 2)
            points[moving] = mode.gaussian(ends)
            if not heights[best] < mode.potential - 0.1:
                break
        return mode

    def _gather(self, position: int, points: Array, heights: Array, waiting: np.ndarray) -> None:
        """Count the waiting points that belong to a mode. Along a level ridge, each leads on to the next."""
        mode = self._modes[position]
        before = waiting.sum()
        waiting &= ~(np.linalg.norm(mode.whitened(points), axis=1) < 0.5)
        anchors = [(mode.gaussian.mean, mode.potential)]
        while anchors and waiting.any():
            (anchor, height), rows = anchors.pop(), np.flatnonzero(waiting)
            way = (anchor + _WAY * (points[rows] - anchor)).reshape(-1, len(anchor))
            peaks = self._density.potential(way).reshape(len(_WAY), -1).max(axis=0)
            joined = rows[
                (peaks < np.maximum(heights[rows], height) + _LOW_BARRIER)
                & (heights[rows] > height - _LOW_BARRIER)
            ]
            waiting[joined] = False
            anchors += [(points[row], heights[row]) for row in joined if heights[row] < mode.potential + 0.1]
        self._arrivals[position] += before - waiting.sum()

    def _scattered(self, count: int) -> Array:
        """Half of the starts are near 0. The others are far out, or at numbers that the model mentions."""
        rng, hints, shape = self._rng, self._hints, (count, self._density.dim)
        far = np.exp(rng.uniform(math.log(_NEAR[1]), math.log(self.reach), count))
        radii = np.choose(np.arange(count) % 4, [_NEAR[0], _NEAR[1], _NEAR[0], far])[:, None]
        unit = rng.uniform(-1, 1, shape)
        # In many dimensions a random point is almost never near the diagonal, where modes often lie.
        diagonal = rng.random((count, 1)) < 0.2
        unit = np.where(diagonal, rng.choice([-1, 1], (count, 1)) * np.abs(unit), unit)
        plain = radii * unit
        if len(hints.numbers):
            mentioned = rng.choice(hints.numbers, shape) * rng.choice([1, 1, 1, -1], (count, 1))
            plain[2::4] = (mentioned.clip(-self.reach, self.reach) + unit / 2)[2::4]
        return np.asarray(np.where(hints.logarithmic, unit * np.log1p(3 * radii).clip(0, _LOG_REACH), plain))
