"""Warnings for groups whose spread the data cannot measure."""

from collections.abc import Iterator

from evi_service.engine.regression.design.planning import Design

_FEW_LEVELS = 5


def group_warnings(design: Design) -> Iterator[str]:
    family, outcome = design.encoding.family, design.train.outcome
    observations = len(outcome.y) if outcome.expanded is None else outcome.expanded.sum()
    for group in design.encoding.groups:
        if group.size < _FEW_LEVELS:
            yield (
                f"{group.name!r} has only {group.size} levels, so their sd leans on its prior, and the intercept's "
                "interval is wide. If these are all the levels that matter, use it as an ordinary factor."
            )
        # A count that varies more than its family allows does measure an effect for each row.
        if observations <= group.size * group.width and (family.kind != "counts" or family.extras):
            yield (
                f"{group.name!r} has {group.size * group.width:,} effects for {observations:,.0f} observations, so "
                "they cannot be told apart from the noise, and their sd leans on its prior. Remove some of them."
            )
