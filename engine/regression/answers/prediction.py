"""Posterior predictions for new rows: of the mean, and of a new observation."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from evi_service.engine.core.limits import Limits
from evi_service.engine.core.models import Array, Report
from evi_service.engine.regression.answers.fitted import TYPICAL, Fitted, encoded_chunks
from evi_service.engine.regression.answers.questions import IntervalOptions, RowsOptions
from evi_service.engine.regression.answers.ranges import range_warnings
from evi_service.engine.regression.design.cells import UNKNOWN, Cells, complete_rows
from evi_service.engine.regression.design.encoding import Encoding
from evi_service.engine.regression.design.matrices import Encoded
from evi_service.engine.regression.design.response import read_counts
from evi_service.engine.tables.alike import require_read_alike
from evi_service.engine.tables.table import Table, quote_all

Treatment = Literal["known", "new", "typical"]


class PredictionOptions(IntervalOptions):
    groups: Treatment = Field(
        "known",
        description="With group effects. known uses a level's own effect, and is `new` for a level that the training "
        "rows lack; new allows for how levels differ; typical is the level whose effects are zero.",
    )


class PredictionRequest(PredictionOptions, RowsOptions):
    @model_validator(mode="after")
    def _some_source(self) -> Self:
        if self.dataset is None and self.rows is None:
            raise ValueError("give either `dataset` or `rows`")
        return self


class Chance(Report):
    probability: float | None = Field(description="The posterior mean of this level's probability.")
    lower: float | None = Field(description="The lower end of its credible interval.")
    upper: float | None = Field(description="The upper end.")


class Prediction(Report):
    """It has only the fields that suit the family. They are null for a row that lacks a value."""

    model_config = Report.model_config | {"json_schema_serialization_defaults_required": False}

    probability: float | None = Field(None, description="bernoulli and binomial: of the event, in one trial.")
    mean: float | None = Field(None, description="Families of counts and numbers: the outcome's mean.")
    lower: float | None = Field(
        None, description="The lower end of the probability's or mean's credible interval."
    )
    upper: float | None = Field(None, description="The upper end.")
    new_lower: float | None = Field(
        None,
        description="The lower end of the interval for a new observation. binomial needs the trials' column.",
    )
    new_upper: float | None = Field(None, description="Its upper end.")
    levels: dict[str, Chance] | None = Field(
        None, description="ordinal and categorical: each level's probability."
    )
    groups: dict[str, Treatment | None] | None = Field(None, description="How each grouping was treated.")


class PredictionsDocument(Report):
    positive: str | None = Field(description="Of a yes/no outcome: the value whose probability is given.")
    level: float = Field(description="The intervals' probability.")
    predictions: list[Prediction] = Field(description="In the rows' order.")
    warnings: list[str] = Field(description="About the rows.")


@dataclass(frozen=True)
class Predictions:
    """An entry for each row of the table, which is NaN where the row lacks a value.

    For a family of `levels`, the mean and its interval are (rows, levels), and are probabilities.
    """

    positive: str | None
    probability: Array | None  # the mean, where that is a probability
    lower: Array
    upper: Array
    warnings: list[str]
    level: float
    mean: Array
    new_lower: Array | None = None
    new_upper: Array | None = None
    levels: list[str] | None = None
    groups: dict[str, list[Treatment | None]] = field(default_factory=dict)

    def document(self) -> dict[str, Any]:
        """In the form of a `PredictionsDocument`, which would be slow to make for many rows. NaN stands for null."""
        columns = {
            "mean" if self.probability is None else "probability": self.mean,
            "lower": self.lower,
            "upper": self.upper,
        }
        if self.new_lower is not None and self.new_upper is not None:
            columns |= {"new_lower": self.new_lower, "new_upper": self.new_upper}
        if self.levels is None:
            rows = _records({name: values.tolist() for name, values in columns.items()})
        else:
            each = [
                _records({name: values[:, k].tolist() for name, values in columns.items()})
                for k in range(len(self.levels))
            ]
            rows = _records({"levels": _records(dict(zip(self.levels, each, strict=True)))})
        for row, groups in zip(rows, _records(self.groups), strict=False):
            row["groups"] = groups
        return {
            "positive": self.positive,
            "level": self.level,
            "predictions": rows,
            "warnings": self.warnings,
        }


def predict_rows(
    encoding: Encoding,
    particles: Array,
    table: Table,
    options: PredictionOptions,
    limits: Limits,
    field: str = "rows",
) -> Predictions:
    fitted, total, columns = Fitted(encoding, particles), table.info.rows, encoding.features()
    family, cure = fitted.family, "Send the rows in several parts."
    levels = family.levels if family.kind == "levels" else None
    pairs = total * fitted.count * len(levels or [None])
    limits.enforce("max_prediction_pairs", pairs, "Rows times particles", cure, field)
    limits.enforce("max_design_cells", total * len(encoding.names), "The number of design cells", cure, field)
    require_read_alike(table, encoding, columns, field)
    cells = complete_rows(table, columns, field)
    trials = _trials(encoding, cells)
    simulated = family.kind in ("counts", "numbers") or trials is not None
    answers, new = np.full((3, total, len(levels or [None])), np.nan), np.full((2, total), np.nan)

    def answer(block: slice, eta: Array) -> None:
        means = family.mean(eta, fitted.extras)
        answers[:, cells.rows[block]] = np.array([means.mean(axis=2), *options.interval(means)]).mT
        if simulated:
            draws = family.simulate(
                eta,
                None if trials is None else trials[block],
                fitted.extras,
                np.random.default_rng(block.start),
            )
            lower, upper = options.interval(draws)
            new[:, cells.rows[block]] = (
                (lower, upper) if family.kind == "numbers" else (np.floor(lower), np.ceil(upper))
            )

    treated = {group.name: np.full(total, None, object) for group in encoding.groups}
    fitted.map_blocks(answer, _with_treatment(encoding, cells, options.groups, treated))
    warnings = table.info.warnings + range_warnings(encoding, cells)
    if len(cells) < total:
        lacking = [name for name in columns if table.column(name).missing]
        warnings.append(
            f"{total - len(cells):,} of the rows lack a value in {quote_all(lacking)}, and have no prediction."
        )
    for name, each in treated.items():
        if options.groups == "known" and (strangers := int((each == "new").sum())):
            warnings.append(
                f"{strangers:,} of the rows have no level of {name!r} that the training rows had. "
                "Their intervals allow for how its levels differ."
            )
    mean, lower, upper = answers if levels else answers[..., 0]
    return Predictions(
        positive=encoding.response.positive,
        probability=mean if family.kind in ("binary", "levels") else None,
        lower=lower,
        upper=upper,
        warnings=warnings,
        level=options.level,
        mean=mean,
        new_lower=new[0] if simulated else None,
        new_upper=new[1] if simulated else None,
        levels=levels,
        groups={name: each.tolist() for name, each in treated.items()},
    )


def _with_treatment(
    encoding: Encoding, cells: Cells, asked: Treatment, treated: dict[str, np.ndarray]
) -> Iterator[tuple[slice, Encoded]]:
    """Notes in `treated` what was done with each row."""
    for chunk, encoded in encoded_chunks(encoding, cells):
        memberships = []
        for group, membership in zip(encoding.groups, encoded.memberships, strict=True):
            if asked != "known":
                membership = replace(
                    membership, levels=np.full_like(membership.levels, UNKNOWN if asked == "new" else TYPICAL)
                )
            treated[group.name][cells.rows[chunk]] = np.where(membership.levels == UNKNOWN, "new", asked)
            memberships.append(membership)
        yield chunk, replace(encoded, memberships=memberships)


def _trials(encoding: Encoding, cells: Cells) -> Array | None:
    """If every row says how many there would be."""
    trials = encoding.response.trials
    if trials is None or not all(
        cells.has(c) and not cells.series(c).has_nulls() for c in trials.expression.columns()
    ):
        return None
    return read_counts(cells, trials, "It is each row's number of tries.", cells.at_fault)


def _records(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
