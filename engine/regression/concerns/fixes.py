"""Changes to a request. Each holds whole values, so that applying it is setting its keys."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

from evi_service.engine.regression.design.options import DesignOptions, Question
from evi_service.engine.regression.design.writing import Writer, quoted
from evi_service.engine.regression.report import Fix
from evi_service.engine.tables.table import Table, quote_all

# What logistic_regression has and regression lacks.
LOGISTIC_OPTIONS = ("label", "features", "intercept")

Changes = dict[str, Any]


class Fixes:
    def __init__(self, options: DesignOptions, question: Question, table: Table) -> None:
        self._options, self._question, self._table = options, question, table
        self.writer = Writer(question, table)

    def read(self, description: str, option: str, entries: Sequence[str]) -> Fix:
        had = getattr(self._table.info.read_as, option)
        return Fix(description=description, read={option: list(dict.fromkeys([*had, *entries]))})

    def missing(self, codes: Mapping[str, list[str]]) -> Fix:
        marks = list(dict.fromkeys(code for each in codes.values() for code in each))
        entries = [f"{column}:{code}" for column, each in codes.items() for code in each]
        description = f"Read {', '.join(marks[:6])} in {quote_all(list(codes), 3)} as missing"
        return self.read(description, "missing_in", entries)

    def blanks_as_no(self, columns: list[str]) -> Fix:
        return self.read(f"Read a blank in {quote_all(columns, 3)} as no", "blank_no", columns)

    def accept(self, description: str, code: str, columns: Sequence[str]) -> Fix:
        return Fix(
            description=description, target=self._added("accept", [f"{code}:{each}" for each in columns])
        )

    def positive(self, level: str) -> Fix:
        return Fix(description=f"Model the chance of {level[:60]!r}", target={"positive": level})

    def order(self, description: str, column: str, levels: list[str]) -> Fix:
        return Fix(description=description, target={"levels": self._sent["levels"] | {column: levels}})

    def as_levels(self, column: str) -> Fix:
        changes = self._added("categorical", [column]) | self._priors_without([column])
        return Fix(description=f"Treat the values of {column!r} as levels", target=changes)

    def leave_out(self, columns: list[str], **more: Any) -> Fix:
        return Fix(description=f"Leave out {quote_all(columns, 3)}", target=self._without(columns) | more)

    def weigh_by(self, column: str) -> Fix:
        changes = {"weights": column} | self._unnamed([column]) | self._priors_without([column])
        return Fix(description=f"Count each row {column!r} times", target=changes)

    def group_by(self, column: str) -> Fix:
        if not self.can_write(column):
            return self.leave_out([column])
        term = f"(1 | {quoted(column)})"
        changes = self._as_formula(self.writer.left, f"{self.writer.right([column])} + {term}")
        return Fix(
            description=f"Add the group effect {term}", target=changes | self._priors_without([column])
        )

    def binomial(self, left: str, other: str, as_trials: bool) -> Fix:
        """`other` holds the trials; or else the failures, which `left` names."""
        changes = self._as_formula(left, self.writer.right([other])) | self._priors_without([other])
        changes |= {"family": "binomial"} | ({"trials": other} if as_trials else {})
        if self._options.positive is not None:
            changes["positive"] = None
        what = f"out of {other!r}" if as_trials else f"against the failures in {other!r}"
        return Fix(description=f"Model successes {what}", target=changes)

    def can_write(self, column: str) -> bool:
        """A formula has no way to quote a backtick."""
        written = [column, self._question.formula.outcome.name, *(self._question.listed or [])]
        return not any("`" in name for name in written)

    @cached_property
    def _sent(self) -> Changes:
        return self._options.model_dump(mode="json")

    def _added(self, option: str, entries: Sequence[str]) -> Changes:
        return {option: list(dict.fromkeys([*self._sent[option], *entries]))}

    def _without(self, columns: list[str]) -> Changes:
        return self._added("exclude", columns) | self._unnamed(columns) | self._priors_without(columns)

    def _unnamed(self, columns: list[str]) -> Changes:
        if self.writer.named.isdisjoint(columns):
            return {}
        return self._as_formula(self.writer.left, self.writer.right(columns))

    def _as_formula(self, left: str, right: str) -> Changes:
        changes: Changes = {"formula": f"{left} ~ {right}"}
        if self._question.text is not None:
            return changes
        return {"name": "regression"} | changes | {"family": "bernoulli"} | dict.fromkeys(LOGISTIC_OPTIONS)

    def _priors_without(self, columns: Collection[str]) -> Changes:
        """A prior for a coefficient that is gone would be refused."""
        uses = re.compile(rf"(?<![\w.\[])({'|'.join(map(re.escape, columns))})(?![\w.\]])")
        kept = {name: prior for name, prior in self._sent["priors"].items() if not uses.search(name)}
        return {} if len(kept) == len(self._sent["priors"]) else {"priors": kept}
