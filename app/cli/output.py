"""Results and jobs, for a terminal or as JSON."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from evi_service.app.cli.exits import Exit
from evi_service.app.cli.fits import Fit
from evi_service.app.cli.plans import show_fixes
from evi_service.app.cli.terminal import say, show_table
from evi_service.app.client.posterior import model_sentence
from evi_service.app.downloads import csv_pieces, json_pieces
from evi_service.engine.core.models import Array
from evi_service.engine.reporting.document import PredictionTable, ReportTable, Section, Standing
from evi_service.engine.reporting.written import WrittenReport

Json = dict[str, Any]
_COLOURS = {"good": "green", "caution": "yellow", "unreliable": "red"}
_GIVEN_COLUMNS = 6  # more of a row's own columns than this are left to the CSV


def show_result(fit: Fit, as_json: bool, out: Path | None, report: Path | None = None) -> Exit:
    if out is not None:
        _save(out, [row["name"] for row in fit.diagnostics["summary"]], fit.particles)
    written = None if report is None else fit.report()
    if as_json:
        print(json.dumps(fit.diagnostics))
    else:
        _print_result(written or fit.report(sections=["answer", "estimates", "groups"]), fit.diagnostics)
    if written is not None and report is not None:
        save_report(written, report)
    return exit_code([fit])


def exit_code(fits: Sequence[Fit]) -> Exit:
    return Exit.UNRELIABLE if any(fit.diagnostics["verdict"] == "unreliable" for fit in fits) else Exit.OK


def save_report(report: WrittenReport, path: Path) -> None:
    report.save(path)
    say(f"The report is in {path}.", error=True)


def show_standing(standing: Standing, error: bool = False, concerns: Sequence[Json] = ()) -> None:
    """Each of `concerns` gets its fixes, beneath the line that tells of it."""
    say(standing.headline, f"bold {_COLOURS[standing.tone]}", error=error)
    say(standing.advice, error=error)
    by_message = {concern["message"]: concern for concern in concerns}
    for opening, lines in (("", standing.reasons), ("Warning: ", standing.warnings)):
        for line in lines:
            say(opening + line, bullet="- ", error=error)
            if line in by_message:
                show_fixes(by_message[line], indent="  ")


def show_doubts(fits: Sequence[Fit]) -> None:
    doubted = (fit.diagnostics for fit in fits if fit.diagnostics["verdict"] != "good")
    for reason in dict.fromkeys(reason for each in doubted for reason in each["reasons"]):
        say(f"Warning: {reason}")


def show_section(section: Section) -> None:
    for statement in section.statements:
        say(statement.text, bullet="- " * (len(section.statements) > 1))
    for caution in section.cautions:
        say(f"Warning: {caution}")
    for table in section.tables:
        _print_table(table)


def show_predictions(answer: PredictionTable, standing: Standing, out: Path | None) -> None:
    if standing.tone != "good":
        show_standing(standing, error=True)
    for warning in answer.warnings:
        say(f"Warning: {warning}", error=True)
    table = answer.table
    if out is not None:
        out.write_text(table.csv, encoding="utf-8")
        say(f"The predictions are in {out}.", error=True)
        return
    given = len(table.columns) - answer.answer_columns
    first = 0 if given <= _GIVEN_COLUMNS else given
    say(table.note.replace("the CSV has", "--out saves"))
    rows = [[str(number), *row[first:]] for number, row in enumerate(table.rows, 1)]
    show_table(["row", *table.columns[first:]], rows, 1 + given - first)


def show_jobs(jobs: list[Json], as_json: bool) -> None:
    if as_json or not jobs:
        print(json.dumps(jobs) if as_json else "There are no such jobs.")
        return
    rows = [
        [
            job.get("name") or job["request"]["target"].get("formula") or job["request"]["target"]["name"],
            job["id"],
            job["created_at"][:16].replace("T", " "),
            job["status"],
            job["verdict"] or "",
        ]
        for job in jobs
    ]
    show_table(["job", "id", "created (UTC)", "status", "verdict"], rows, 5)


def show_job(job: Json, as_json: bool) -> None:
    state = (
        f"{job['progress']:.0%} done" if job["status"] == "running" else (job["error"] or {}).get("detail")
    )
    print(json.dumps(job) if as_json else f"Job {job['id']}: {job['status']}. {state or ''}".rstrip())


def _print_result(report: WrittenReport, diagnostics: Json) -> None:
    data, settings, estimates = diagnostics["data"], diagnostics["settings"], report.section("estimates")
    show_standing(report.standing, concerns=diagnostics["concerns"])
    if data:
        say()
        say(report.model, "bold")
        say(model_sentence(data))
        show_section(report.section("answer"))
    spreads = [section.tables[0] for section in report.sections if section.name == "groups"]
    for table in [*estimates.tables, *spreads]:
        _print_table(table)
    say()
    for paragraph in estimates.paragraphs:
        say(paragraph)
    for name in ("train", "test"):
        if scores := diagnostics["metrics"][name]:
            shown = [
                f"{key.replace('_', '-')} {scores[key]:.3f}"
                for key in ("accuracy", "auc", "rmse", "r2", "log_likelihood", "brier")
                if scores.get(key) is not None
            ]
            say(f"On the {name} rows: {', '.join(shown)}.")
    if loo := diagnostics["metrics"].get("loo"):
        say(f"Leaving one out: elpd {loo['elpd']:.1f} ± {loo['se']:.1f}.")
    say(f"{settings['particles']:,} particles by {settings['method']['name']}, seed {settings['seed']}.")


def _print_table(table: ReportTable) -> None:
    say()
    say(f"{table.title}. {table.note.replace('the CSV has', '--json has')}")
    show_table(table.columns, table.rows, table.text_columns)


def _save(path: Path, parameters: list[str], particles: Array) -> None:
    with path.open("wb") as file:
        if path.suffix.lower() == ".npy":
            np.save(file, particles)
        else:
            file.writelines(
                (csv_pieces if path.suffix.lower() == ".csv" else json_pieces)(parameters, particles)
            )
