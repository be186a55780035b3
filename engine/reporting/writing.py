"""Puts a report together."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from evi_service.engine.core.errors import InputError
from evi_service.engine.reporting.document import ReportDocument, ReportOptions, Section, SectionName
from evi_service.engine.reporting.numbers import listed
from evi_service.engine.reporting.predictions import predictors
from evi_service.engine.reporting.sections.answer import answer_section
from evi_service.engine.reporting.sections.coefficients import coefficients_section
from evi_service.engine.reporting.sections.effects import effects_section
from evi_service.engine.reporting.sections.fit import fit_section
from evi_service.engine.reporting.sections.groups import groups_section
from evi_service.engine.reporting.sections.methods import methods_section
from evi_service.engine.reporting.sections.parameters import parameters_section, summary_section
from evi_service.engine.reporting.sections.standing import standing
from evi_service.engine.reporting.study import Study
from evi_service.engine.reporting.subject import Subject
from evi_service.engine.tables.options import ReadOptions
from evi_service.engine.tables.table import Table

_NO_TABLE = (
    "The table that this was fitted to is not at hand, so there are no effects in the data's units, curves or "
    "predictive figure. Upload the same file again with the same options, and they return."
)


def write_report(
    subject: Subject, options: ReportOptions, comparison: Section | None = None
) -> ReportDocument:
    with np.errstate(all="ignore"):
        sections = [
            section
            for name, write in _writers(subject, options, comparison)
            if _wanted(options, name) and (section := write())
        ]
    encoding, target = subject.encoding, subject.diagnostics.settings.target
    if encoding is None:
        title = "Your own model" if "code" in target else target["name"].replace("_", " ").capitalize()
        what = f"a model of {listed(list(target['parameters']))}" if "code" in target else target["name"]
        model = f"{what}, by {subject.diagnostics.settings.method['name']}"
    else:
        title, model = f"Regression of {encoding.response.variable.name}", encoding.describe()
    rules = {} if encoding is None else encoding.rules().model_dump(exclude_defaults=True)
    return ReportDocument(
        title=subject.name or title,
        model=model,
        level=subject.level,
        standing=standing(subject),
        sections=sections,
        predictors=[] if encoding is None else predictors(encoding, subject.table),
        request=subject.request,
        read_options=rules if subject.table is None else read_options(subject.table),
    )


def _wanted(options: ReportOptions, name: SectionName) -> bool:
    return not options.sections or name in options.sections


def _writers(
    subject: Subject, options: ReportOptions, comparison: Section | None
) -> Iterator[tuple[SectionName, Callable[[], Section | None]]]:
    if subject.encoding is None:
        yield "answer", lambda: summary_section(subject)
        yield "estimates", lambda: parameters_section(subject)
    else:
        needed = _wanted(options, "answer") or _wanted(options, "effects")
        study, obstacle = _study(subject, options) if needed else (None, "")
        yield "answer", lambda: answer_section(subject, study, obstacle)
        yield "effects", lambda: None if study is None else effects_section(study)
        yield "estimates", lambda: coefficients_section(subject)
        yield "groups", lambda: groups_section(subject) if subject.regression.groups else None
        yield "fit", lambda: fit_section(subject)
    yield "comparison", lambda: comparison
    yield "methods", lambda: methods_section(subject)


def _study(subject: Subject, options: ReportOptions) -> tuple[Study | None, str]:
    """Or why there is none. The rest of the report does not depend on it."""
    if not subject.regression.variables():
        return None, ""
    if subject.table is None:
        return None, _NO_TABLE
    try:
        return Study(subject, subject.table, options.curves), ""
    except InputError as error:
        if error.field == "curves":
            raise
        return None, f"The effects in the data's units could not be worked out. {error}"


def read_options(table: Table) -> dict[str, Any]:
    """Guessed ones too, as it is not recorded which were given."""
    read = table.info.read_as.model_dump(exclude_defaults=True)
    return {name: value for name, value in read.items() if name in ReadOptions.model_fields}
