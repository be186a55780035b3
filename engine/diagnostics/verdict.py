"""From findings to a verdict. Each check that objects says what is wrong and what to do next."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.report import RunMetrics, Verdict

Objection = tuple[Verdict, str]

_MIN_PARTICLES = 50


@dataclass(frozen=True)
class Findings:
    """A method's evidence on its own run."""

    objections: list[Objection]
    approval: str  # what to say if nothing objects
    metrics: RunMetrics
    # How many independent draws the particles are worth: one number, or one for each reported parameter.
    effective_sizes: Array | float | None = None


def judge(findings: Findings, count: int, others: Sequence[Objection] = ()) -> tuple[Verdict, list[str]]:
    """The verdict on `count` particles and its reasons, the gravest first. `others` are not about the sampling."""
    # A grave flaw of the model comes before what it did to the sampling.
    causes = [each for each in others if each[0] == "unreliable"]
    objections = [*causes, *findings.objections, *(each for each in others if each not in causes)]
    if count < _MIN_PARTICLES:
        objections.append(
            (
                "caution",
                f"{count} particles are too few for an interval's ends. Ask for at least {_MIN_PARTICLES}.",
            )
        )
    if not objections:
        return "good", [findings.approval]
    objections.sort(key=lambda objection: objection[0] != "unreliable")
    return objections[0][0], [reason for _, reason in objections]


def grade(value: float, thresholds: tuple[float, float], reason: str) -> Iterator[Objection]:
    """The thresholds are where `caution` begins and where `unreliable` does."""
    if not value <= thresholds[0]:  # written so, a value that is not a number objects too
        yield ("caution" if value <= thresholds[1] else "unreliable"), reason


def fold(ratio: float) -> float:
    """A ratio and its inverse are judged alike."""
    return max(ratio, 1 / ratio) if ratio > 0 else math.inf
