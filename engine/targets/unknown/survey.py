"""Looks for a density's modes from many starts, and weighs those that it finds."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.targets.density import Density
from evi_service.engine.targets.unknown.bulk import bulk_fit
from evi_service.engine.targets.unknown.descent import descend, longest_steps
from evi_service.engine.targets.unknown.modes import Mode

# Starts lie within these distances of 0, and then as far out as the largest number that the model mentions.
_NEAR = (2.0, 10.0)
_LEAST_REACH, _MOST_REACH = 100.0, 1e9
_LOG_REACH = 8.0
# Lines through 0 are scanned for dips too narrow to catch a start: the diagonal, and the first few axes.
_SCANNED_AXES, _SCAN_POINTS, _SCAN_STARTS = 4, 301, 8
_TRIALS = 80
# While the search keeps finding modes that only one start reached, it has more rounds.
_MOST_ROUNDS, MOST_MODES = 4, 32
_MOST_DISCARDED, _MOST_BATCHES = 6, 40
# A mode with less than e to the minus this of the heaviest one's mass is left out.
_NEGLIGIBLE = 14.0
# A peak is a spike if a fit to the bulk finds e to this times its mass.
_SPIKE = 3.0
# Points that are joined by a straight way that rises less than this belong to one mode.
_LOW_BARRIER = 1.5
_WAY = np.array([0.08, 0.25, 0.5, 0.75, 0.92])[:, None, None]


@dataclass(frozen=True)
class Hints:
    logarithmic: np.ndarray  # (dim,): which coordinates are the logarithm of a distance or of odds
    numbers: Array  # that the model mentions: a mode is often near one
    peaks: Array  # (count, dim): more starts, at which the model's form suggests a mode
    starts: int
    scanned: bool
    placed: Callable[[Array], Array]  # from the coordinates that starts are drawn in to the density's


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
    chosen = search.chosen_starts()
    for _ in range(_MOST_ROUNDS):
        starts, chosen = np.vstack([search.finite_starts(), chosen]), chosen[:0]
        if not len(starts) and not search.starts:
            raise InputError(
                f"The density is zero or undefined at each of {_MOST_BATCHES * 4 * hints.starts:,} points that "
                f"were tried, up to {search.reach:,.0f} from 0. {where_infinite}",
                "target",
            )
        search.explore(starts)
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
        self._bulk: Mode | None = None
        self._longest = longest_steps(hints.logarithmic)

    def weighty(self) -> list[Mode]:
        heaviest = max((mode.log_mass for mode in self._modes), default=0)
        return [mode for mode in self._modes if mode.log_mass >= heaviest - _NEGLIGIBLE]

    @property
    def complete(self) -> bool:
        """Good and Turing's reasoning: about as much is still unseen as has been seen just once."""
        masses = special.softmax([mode.log_mass for mode in self._modes])
        once = np.array(self._arrivals) == 1
        return len(self.weighty()) < MOST_MODES and (len(self.weighty()) == 1 or masses[once].sum() < 0.02)

    def chosen_starts(self) -> Array:
        hints, dim = self._hints, self._density.dim
        starts = hints.peaks
        if hints.scanned:
            lines = np.vstack([np.ones(dim), np.eye(min(dim, _SCANNED_AXES) * (dim > 1), dim)])
            marks = np.sinh(np.linspace(-1, 1, _SCAN_POINTS) * math.asinh(self.reach))
            points: Array = (lines[:, None] * marks[:, None]).reshape(-1, dim)
            points = hints.placed(np.where(hints.logarithmic, np.arcsinh(points), points))
            heights = self._density.potential(points).reshape(len(lines), -1)
            around = np.pad(heights, [(0, 0), (1, 1)], constant_values=-np.inf)
            dips = np.flatnonzero((heights < around[:, :-2]) & (heights <= around[:, 2:]))
            dips = dips[np.argsort(heights.ravel()[dips])[:_SCAN_STARTS]]
            starts = np.vstack([starts, points[dips]])
        return np.asarray(starts[np.isfinite(self._density.potential(starts))])

    def finite_starts(self) -> Array:
        count = self._hints.starts
        starts = self._scattered(count)
        found = starts[np.isfinite(self._density.potential(starts))]
        for _ in range(_MOST_BATCHES):
            if len(found) >= count // 2:
                break
            starts = self._scattered(4 * count)
            if len(found):  # the support is more likely to go on near a point of it than anywhere
                spread = 10 ** self._rng.uniform(-3, 0.5, (count, 1))
                starts[:count] = self._rng.choice(found, count) + spread * self._rng.normal(
                    size=starts[:count].shape
                )
            found = np.vstack([found, starts[np.isfinite(self._density.potential(starts))]])
        return np.asarray(found[:count])

    def explore(self, starts: Array) -> None:
        self.starts += len(starts)
        points, heights = descend(self._density, starts, _TRIALS, self._longest)
        waiting = np.ones(len(points), bool)
        for position in range(len(self._modes)):
            self._gather(position, points, heights, waiting)
        discarded = 0
        while waiting.any() and discarded < _MOST_DISCARDED and len(self.weighty()) < MOST_MODES:
            # Beside a spike, the lowest points are its own.
            ranks = np.abs(heights - self._bulk.potential) if self._bulk else heights
            best = int(np.where(waiting, ranks, np.inf).argmin())
            mode = self._polished(best, points, heights, waiting)
            if not self._modes and mode.doubtful(self._density, self._rng):
                bulk = bulk_fit(self._density, starts[:8:4], self._longest, self._rng)
                if bulk and bulk.log_mass > mode.log_mass + _SPIKE:
                    self._bulk, self._modes, self._arrivals = bulk, [bulk], [2]
            known = len(self._modes)
            for position in range(known):
                self._gather(position, points, heights, waiting)
            fresh, waiting[best] = waiting[best], False
            if fresh and not self._is_spike(mode):
                self._modes.append(mode)
                self._arrivals.append(1)
                self._gather(known, points, heights, waiting)
            discarded += not any(mode is each for each in self.weighty())
            # Not even a mode a hundred times wider in every direction could make up for such a height.
            heaviest = max(self._modes, key=lambda mode: mode.log_mass)
            waiting &= heights < heaviest.potential + 2 * _NEGLIGIBLE + 5 * self._density.dim

    def _is_spike(self, mode: Mode) -> bool:
        light = self._bulk is not None and mode.log_mass < self._bulk.log_mass - _SPIKE
        return light and mode.doubtful(self._density, self._rng)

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
            # A chain that climbs out of a far deeper mode is rare, so there any barrier parts the two.
            barriers = np.where(heights[rows] > height + 3 * _LOW_BARRIER, 0.01, _LOW_BARRIER)
            joined = rows[
                (peaks < np.maximum(heights[rows], height) + barriers)
                & ((heights[rows] > height - _LOW_BARRIER) | (mode is self._bulk))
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
        return hints.placed(
            np.where(hints.logarithmic, unit * np.log1p(3 * radii).clip(0, _LOG_REACH), plain)
        )
