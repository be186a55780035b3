"""The two spellings of a regression in a request."""

from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, model_validator

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.regression.concerns.fixes import LOGISTIC_OPTIONS
from evi_service.engine.regression.concerns.refusals import explaining_refusals
from evi_service.engine.regression.density.units import PriorOptions
from evi_service.engine.regression.design.features import guess_features
from evi_service.engine.regression.design.options import DesignOptions, Question
from evi_service.engine.regression.design.planning import plan_design
from evi_service.engine.regression.families import FAMILIES
from evi_service.engine.regression.formula.syntax import FIELD, MAX_LENGTH
from evi_service.engine.regression.formula.terms import Formula, read_formula
from evi_service.engine.regression.groups.target import GroupEffects
from evi_service.engine.regression.target import FixedEffects, Regression
from evi_service.engine.tables.table import Table
from evi_service.engine.targets.base import Inputs, TargetOptions

if TYPE_CHECKING:
    FamilyName = str
    LinkName = str
else:
    FamilyName = Literal[tuple(FAMILIES)]
    LinkName = Literal[tuple(dict.fromkeys(link for family in FAMILIES.values() for link in family.links))]


class RegressionOptions(PriorOptions, DesignOptions, TargetOptions):
    dataset: str = Field(description="The id of the training table.")
    test_dataset: str | None = Field(None, description="The id of a table to score the model on.")

    @model_validator(mode="after")
    def _one_test_set(self) -> Self:
        if self.test_dataset is not None and self.test_fraction is not None:
            raise ValueError("give either test_dataset or test_fraction, not both")
        return self

    def datasets(self) -> dict[str, str]:
        named = {"dataset": self.dataset, "test_dataset": self.test_dataset}
        return {option: dataset for option, dataset in named.items() if dataset is not None}

    def build(self, inputs: Inputs) -> Regression:
        for option, dataset in self.datasets().items():
            if dataset not in inputs.tables:
                raise InputError(f"No table is called {dataset!r}. Pass it in `tables`.", f"target.{option}")
        test = None if self.test_dataset is None else inputs.tables[self.test_dataset]
        with explaining_refusals(self, inputs.tables[self.dataset], inputs.limits):
            design = plan_design(self, inputs.tables[self.dataset], test, inputs.seed, inputs.limits)
        return (GroupEffects if design.encoding.groups else FixedEffects)(design, self)

    def _guess(self, table: Table, spoken_for: set[str]) -> tuple[list[str], dict[str, str]]:
        return guess_features(table, spoken_for | self._left_out(table), self.as_levels(table))

    def _left_out(self, table: Table) -> set[str]:
        weights = set() if self.weights is None else {table.column(self.weights, "target.weights").name}
        return weights | {table.column(name, "target.exclude").name for name in self.exclude}


class FormulaRegression(RegressionOptions):
    """The posterior of a regression, written as a formula, on a table that you uploaded."""

    name: Literal["regression"] = "regression"
    formula: str = Field(max_length=MAX_LENGTH, description="As in R and lme4: y ~ log(x) * g + (1 | id).")
    family: FamilyName | None = Field(None, description="By default from the outcome, where that is clear.")
    link: LinkName | None = Field(
        None, description="Only bernoulli and binomial have a choice: logit or probit."
    )
    trials: str | None = Field(None, description="For binomial: the column with each row's number of tries.")

    @model_validator(mode="before")
    @classmethod
    def _without_cleared_options(cls, given: Any) -> Any:
        """A fix that turns a logistic_regression into this target sets that one's own options to null."""
        if not isinstance(given, dict):
            return given
        return {
            name: value for name, value in given.items() if value is not None or name not in LOGISTIC_OPTIONS
        }

    def question(self, table: Table, limits: Limits) -> Question:
        skipped: dict[str, str] = {}
        guessed: set[str] = set()

        def dot(spoken_for: set[str]) -> list[str]:
            trials = set() if self.trials is None else {table.column(self.trials, "target.trials").name}
            columns, reasons = self._guess(table, spoken_for | trials)
            guessed.update(columns)
            skipped.update(reasons)
            return columns

        formula = read_formula(self.formula, table, dot, limits)
        return Question(
            formula, FIELD, FIELD, self.family, self.link, self.trials, guessed, skipped, self.formula
        )


class LogisticRegression(RegressionOptions):
    """The posterior of a logistic regression's coefficients, on a table that you uploaded."""

    name: Literal["logistic_regression"] = "logistic_regression"
    label: str = Field(description="The yes/no column.")
    features: list[str] | None = Field(None, description="The columns to use. By default all that suit.")
    intercept: bool = Field(True, description="Without one, columns are scaled but not centred.")

    def question(self, table: Table, limits: Limits) -> Question:
        label = table.column(self.label, "target.label").name
        named = None
        if self.features is None:
            columns, skipped = self._guess(table, {label})
        else:
            named = {table.column(name, "target.features").name for name in self.features}
            if label in named:
                raise InputError(f"{label!r} is the label. Remove it from `features`.", "target.features")
            named -= self._left_out(table)
            columns, skipped = [column.name for column in table.info.columns if column.name in named], {}
        formula = Formula.of_columns(label, columns, self.intercept)
        guessed = set(columns if self.features is None else [])
        return Question(
            formula,
            "target.label",
            "target.features",
            "bernoulli",
            guessed=guessed,
            skipped=skipped,
            listed=named,
            always_baselines=True,
        )


AnyRegression = FormulaRegression | LogisticRegression
