"""A report in a Python user's hands."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import tostring

from evi_service.engine.reporting.document import ReportDocument, Section
from evi_service.engine.reporting.html import as_html
from evi_service.engine.reporting.markup import element


class WrittenReport(ReportDocument):
    def section(self, name: str) -> Section:
        found: Mapping[str, Section] = {each.name: each for each in self.sections}
        if name not in found:
            raise KeyError(f"The report has no section {name!r}. It has {list(found)}.")
        return found[name]

    @property
    def answer(self) -> list[str]:
        """The findings, a sentence each."""
        return [statement.text for statement in self.section("answer").statements]

    @property
    def methods(self) -> str:
        """A paragraph for a paper."""
        return self.section("methods").paragraphs[0]

    def html(self) -> str:
        return as_html(self)

    def save(self, path: str | os.PathLike[Any]) -> None:
        Path(path).write_text(self.html(), encoding="utf-8")

    def __repr__(self) -> str:
        standing = self.standing
        findings = [each.text for section in self.sections[:1] for each in section.statements]
        verdict = f"{standing.headline}. {standing.advice}"
        return "\n".join([self.title, self.model, verdict, *standing.reasons, *standing.warnings, *findings])

    __str__ = __repr__

    def _repr_html_(self) -> str:
        """In a frame, so that its styles leave the notebook alone."""
        frame = element(
            "iframe", srcdoc=self.html(), title=self.title, width="100%", height=720, frameborder=0
        )
        return tostring(frame, encoding="unicode", method="html")
