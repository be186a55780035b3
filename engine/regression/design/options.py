"""What a request says about a regression's design."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

from evi_service.engine.core.limits import Limits
from evi_service.engine.core.models import Options
from evi_service.engine.regression.formula.terms import Formula
from evi_service.engine.tables.table import Table

Level = bool | int | float | str


@dataclass(frozen=True)
class Question:
    """A request's model, whichever way it was spelled."""

    formula: Formula
    outcome_field: str  # the options to blame for a bad outcome, and for bad columns
    columns_field: str
    family: str | None = None
    link: str | None = None
    trials: str | None = None
    guessed: set[str] = field(default_factory=set)  # the columns that are in the model without being named
    skipped: dict[str, str] = field(default_factory=dict)  # those that the guess left out, and why
    text: str | None = None  # the formula as it was typed, if it was
    listed: set[str] | None = None  # else the columns in `features`, if it was given
    always_baselines: bool = False  # whether factors drop their first level even where there is no intercept


class DesignOptions(Options):
    positive: Level | None = Field(
        None,
        description="The outcome's value to model. By default the one that says 1, true or yes; else the later of two.",
    )
    exclude: list[str] = Field(
        [], description="Columns to leave out of those that are used without being named."
    )
    categorical: list[str] = Field(
        [], description="Columns whose values are levels, though they are numbers."
    )
    levels: dict[str, Annotated[list[Level], Field(min_length=1, max_length=10_000)]] = Field(
        {},
        description="For a column, the order of its levels. The first is the baseline, and the rest follow sorted.",
    )
    weights: str | None = Field(None, description="A column that says how many times each row occurred.")
    accept: list[str] = Field(
        [],
        max_length=10_000,
        description="Concerns that you have looked into and found harmless, each as code:column.",
    )
    test_fraction: float | None = Field(
        None, gt=0, lt=1, description="Share of rows to hold out, by the seed."
    )

    @abstractmethod
    def question(self, table: Table, limits: Limits) -> Question: ...

    def as_levels(self, table: Table) -> set[str]:
        """The columns that these options say are levels."""
        named = {"categorical": self.categorical, "levels": list(self.levels)}
        return {
            table.column(name, f"target.{option}").name for option, names in named.items() for name in names
        }
