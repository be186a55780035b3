"""What a report holds. Every string is plain text, but for a figure's SVG."""

from typing import Any, Literal

from pydantic import Field

from evi_service.engine.core.models import Options, Report
from evi_service.engine.diagnostics.report import Verdict

SectionName = Literal["answer", "effects", "estimates", "groups", "fit", "comparison", "methods"]


class ReportOptions(Options):
    level: float = Field(0.95, ge=0.5, le=0.999, description="The probability of every interval.")
    sections: list[SectionName] = Field([], description="Only these parts. By default all that apply.")
    curves: list[str] = Field(
        [],
        max_length=24,
        description="The columns to draw curves for. By default the twelve that matter most.",
    )


class Statement(Report):
    text: str = Field(description="A sentence that can stand alone.")
    emphasis: str = Field("", description="The words of `text` that hold the finding.")
    detail: str = Field("", description="What else a careful reader should know of it.")
    trend: Literal["higher", "lower", "curved", "unclear"] | None = Field(
        None, description="For an effect: which way it goes. `unclear` where its interval holds zero."
    )


class ReportTable(Report):
    title: str = Field(description="What it shows.")
    note: str = Field(description="How to read it.")
    columns: list[str] = Field(description="The headings.")
    text_columns: int = Field(description="How many of the first columns hold words, and not numbers.")
    rows: list[list[str]] = Field(description="Rounded for reading. Of a long table, only the first.")
    csv: str = Field(description="Every row, unrounded, and safe to open in a spreadsheet.")


class Figure(Report):
    title: str = Field(description="What it shows.")
    note: str = Field(description="How to read it.")
    svg: str = Field(description="A whole SVG file.")
    narrow_svg: str | None = Field(
        None, description="The same for a phone. Null where `svg` is small itself."
    )


class Section(Report):
    name: SectionName = Field(description="Which part this is.")
    title: str = Field(description="Its heading.")
    paragraphs: list[str] = Field([], description="What it opens with.")
    statements: list[Statement] = Field([], description="Its findings, the weightiest first.")
    cautions: list[str] = Field([], description="What limits them.")
    figures: list[Figure] = Field([], description="Its figures.")
    tables: list[ReportTable] = Field([], description="Its tables.")


class Standing(Report):
    """How far the result can be trusted, all things considered."""

    verdict: Verdict = Field(description="As in the diagnostics.")
    tone: Verdict = Field(description="The verdict; but `caution` for a good one whose model fails a check.")
    headline: str = Field(description="The verdict, qualified where `tone` differs from it.")
    advice: str = Field(description="What to do with the result.")
    reasons: list[str] = Field(description="Behind the verdict.")
    warnings: list[str] = Field(description="About the table and the model.")


class Predictor(Report):
    """A column that a row to predict has."""

    column: str = Field(description="Its name.")
    required: bool = Field(description="False for a grouping, and for the number of trials.")
    levels: list[str] | None = Field(description="Its levels, or the first of very many. Null for numbers.")
    typical: float | str | None = Field(
        description="Its median or commonest level, if the table is still stored."
    )
    least: float | None = Field(description="Its smallest number in the table.")
    greatest: float | None = Field(description="Its largest.")


class ReportDocument(Report):
    title: str = Field(description="The job's name, or else what was fitted.")
    model: str = Field(description="The formula and family, or the target.")
    level: float = Field(description="The probability of every interval.")
    standing: Standing = Field(description="The verdict, and what follows from it.")
    sections: list[Section] = Field(description="In reading order.")
    predictors: list[Predictor] = Field(description="For a regression: what a prediction needs.")
    request: dict[str, Any] = Field(description="Posting it to /v1/jobs repeats the result.")
    read_options: dict[str, Any] = Field(description="The options to upload its table with.")


class PredictionTable(Report):
    table: ReportTable = Field(description="Each row's own columns, and then its prediction.")
    answer_columns: int = Field(description="How many of the last columns are the prediction.")
    warnings: list[str] = Field(description="About the rows.")
