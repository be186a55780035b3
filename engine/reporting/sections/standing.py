"""The verdict, all that qualifies it, and what to do with the result."""

from evi_service.engine.regression.concerns.levels import beside_concerns
from evi_service.engine.reporting.document import Standing
from evi_service.engine.reporting.subject import Subject


def standing(subject: Subject) -> Standing:
    diagnostics = subject.diagnostics
    concerns, notes = diagnostics.concerns, diagnostics.warnings
    if subject.encoding is not None:
        notes = beside_concerns(notes, concerns, subject.encoding.response)
    verdict, misfit = diagnostics.verdict, any(not check.passed for check in diagnostics.checks)
    noted = dict.fromkeys([*(concern.message for concern in concerns), *notes])
    warnings = [each for each in noted if each not in diagnostics.reasons]
    if verdict == "unreliable":
        advice = "Do not report these numbers."
    elif verdict == "caution":
        advice = "Settle the points below before you report these numbers."
    elif misfit:
        advice = "The sampling is sound, but the model does not suit the data. Change it before you report."
    elif warnings:
        advice = "The sampling is sound. Read the notes below before you report."
    else:
        advice = "The sampling is sound, and no check objects."
    return Standing(
        verdict=verdict,
        tone="caution" if verdict == "good" and misfit else verdict,
        headline="Verdict: good sampling, poor fit"
        if verdict == "good" and misfit
        else f"Verdict: {verdict}",
        advice=advice,
        reasons=diagnostics.reasons,
        warnings=warnings,
    )
