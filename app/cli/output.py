"""Results and jobs, for a terminal or as JSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from evi_service.app.cli.exits import Exit
from evi_service.app.client.posterior import model_sentence
from evi_service.app.downloads import csv_pieces, json_pieces
from evi_service.engine.core.models import Array

Json = dict[str, Any]
_COLOURS = {"good": "green", "caution": "yellow", "unreliable": "red"}


def show_result(particles: Array, diagnostics: Json, as_json: bool, out: Path | None) -> Exit:
    if out is not None:
        _save(out, [row["name"] for row in diagnostics["summary"]], particles)
    if as_json:
        print(json.dumps(diagnostics))
    else:
        _print_result(diagnostics)
    return Exit.UNRELIABLE if diagnostics["verdict"] == "unreliable" else Exit.OK


def show_jobs(jobs: list[Json], as_json: bool) -> None:
    if as_json or not jobs:
        print(json.dumps(jobs) if as_json else "There are no such jobs.")
        return
    table = _table(["id", "created (UTC)", "target", "method", "status", "verdict"], numbers_from=6)
    for job in jobs:
        names = [job["request"][part]["name"] for part in ("target", "method")]
        table.add_row(
            job["id"], job["created_at"][:16].replace("T", " "), *names, job["status"], job["verdict"]
        )
    _console().print(table)


def show_job(job: Json, as_json: bool) -> None:
    state = (
        f"{job['progress']:.0%} done" if job["status"] == "running" else (job["error"] or {}).get("detail")
    )
    print(json.dumps(job) if as_json else f"Job {job['id']}: {job['status']}. {state or ''}".rstrip())


def _print_result(diagnostics: Json) -> None:
    console, data, settings = _console(), diagnostics["data"], diagnostics["settings"]
    console.print(
        Text.assemble("Verdict: ", (diagnostics["verdict"], f"bold {_COLOURS[diagnostics['verdict']]}"))
    )
    for line in [*diagnostics["reasons"], *(f"Warning: {warning}" for warning in diagnostics["warnings"])]:
        console.print(_plain(line), soft_wrap=True)

    ratio = next((key for key in ("odds_ratio", "rate_ratio") if diagnostics["summary"][0].get(key)), None)
    headings = [
        "parameter",
        "mean",
        "sd",
        "2.5%",
        "97.5%",
        "P(>0)",
        *([ratio.replace("_", " ")] if ratio else []),
    ]
    table = _table(headings, numbers_from=1)
    for row in diagnostics["summary"]:
        cells = [f"{row[key]:.4g}" for key in ("mean", "sd", "q025", "q975")] + [
            f"{row['probability_positive']:.3f}"
        ]
        if ratio and row[ratio]:
            cells.append("huge" if row[ratio]["q50"] is None else f"{row[ratio]['q50']:.4g}")
        table.add_row(_plain(row["name"]), *cells)
    console.print(table)

    if data:
        console.print(_plain(model_sentence(data)))
    for name in ("train", "test"):
        if scores := diagnostics["metrics"][name]:
            shown = [
                f"{key.replace('_', '-')} {scores[key]:.3f}"
                for key in ("accuracy", "auc", "rmse", "r2", "log_likelihood", "brier")
                if scores.get(key) is not None
            ]
            console.print(f"On the {name} rows: {', '.join(shown)}.")
    if loo := diagnostics["metrics"].get("loo"):
        console.print(f"Leaving one out: elpd {loo['elpd']:.1f} ± {loo['se']:.1f}.")
    console.print(
        f"{settings['particles']:,} particles by {settings['method']['name']}, seed {settings['seed']}."
    )


def _save(path: Path, parameters: list[str], particles: Array) -> None:
    with path.open("wb") as file:
        if path.suffix.lower() == ".npy":
            np.save(file, particles)
        else:
            file.writelines(
                (csv_pieces if path.suffix.lower() == ".csv" else json_pieces)(parameters, particles)
            )


def _console() -> Console:
    console = Console(highlight=False)
    return console if console.is_terminal else Console(highlight=False, width=200)


def _table(headings: list[str], numbers_from: int) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    for position, heading in enumerate(headings):
        table.add_column(heading, justify="right" if position >= numbers_from else "left", overflow="fold")
    return table


def _plain(text: str) -> Text:
    """A user's text, which must be neither Rich's markup nor a terminal's escape code."""
    return Text("".join(letter if letter.isprintable() else "\ufffd" for letter in text))
