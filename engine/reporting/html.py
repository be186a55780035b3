"""A report as one HTML file, which runs no script and fetches nothing."""

import base64
import json
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring, tostring

from evi_service.engine.reporting.document import (
    Figure,
    ReportDocument,
    ReportTable,
    Section,
    Standing,
    Statement,
)
from evi_service.engine.reporting.markup import Child, element

STYLESHEET = Path(__file__).with_name("report.css")
POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'"


def as_html(report: ReportDocument) -> str:
    head = element(
        "head",
        element("meta", charset="utf-8"),
        element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("meta", http_equiv="Content-Security-Policy", content=POLICY),
        element("link", rel="icon", href="data:,"),
        element("title", report.title),
        element("style", STYLESHEET.read_text(encoding="utf-8")),
    )
    body = element(
        "main.paper",
        element("header", element("h1", report.title), element("p.formula", report.model)),
        _standing(report.standing),
        *map(_section, report.sections),
        _repeat(report),
    )
    page = element("html", head, element("body", body), lang="en")
    return f"<!doctype html>\n{tostring(page, encoding='unicode', method='html')}\n"


def _standing(standing: Standing) -> Element:
    points = [element("li", *_with_code(words)) for words in (*standing.reasons, *standing.warnings)]
    return element(
        f"section.notice.{standing.tone}",
        element("h2", standing.headline),
        element("p.advice", standing.advice),
        element("ul", *points),
    )


def _section(section: Section) -> Element:
    statements, figures = list(map(_statement, section.statements)), list(map(_figure, section.figures))
    return element(
        "section.card",
        element("h2", section.title),
        *(element("p.prose", words) for words in section.paragraphs),
        *(element("p.notice.caution", *_with_code(words)) for words in section.cautions),
        element("ul.statements", *statements) if statements else None,
        element("div.figures", *figures) if figures else None,
        *map(_table, section.tables),
        id=section.name,
    )


def _statement(statement: Statement) -> Element:
    before, found, after = statement.text.rpartition(statement.emphasis or statement.text)
    return element(
        f"li.{statement.trend or 'plain'}",
        before,
        element("strong", found) if statement.emphasis else found,
        after,
        element("span.hint", f" {statement.detail}") if statement.detail else None,
    )


def _figure(figure: Figure) -> Element:
    drawings = [element("div.drawing", _inline(svg)) for svg in (figure.svg, figure.narrow_svg) if svg]
    return element(
        "figure.figure.wide" if figure.narrow_svg else "figure.figure",
        _caption(figure.title, "SVG", "image/svg+xml", figure.svg),
        *drawings,
        element("p.hint", figure.note) if figure.note else None,
    )


def _inline(svg: str) -> Element:
    """HTML knows SVG's elements by their bare names."""
    root = fromstring(svg)
    for node in root.iter():
        node.tag = node.tag.rpartition("}")[2]
    return root


def _table(table: ReportTable) -> Element:
    def row(tag: str, cells: list[str], **attributes: str) -> Element:
        kinds = (tag if i < table.text_columns else f"{tag}.number" for i in range(len(cells)))
        return element(
            "tr", *(element(kind, cell, **attributes) for kind, cell in zip(kinds, cells, strict=True))
        )

    grid = element(
        "table",
        element("thead", row("th", table.columns, scope="col")),
        element("tbody", *(row("td", cells) for cells in table.rows)),
    )
    return element(
        "figure.table",
        # The mark tells Excel that the file is UTF-8.
        _caption(table.title, "CSV", "text/csv", f"\ufeff{table.csv}"),
        element("div.scroll", grid, tabindex=0, role="group", aria_label=table.title),
        element("p.hint", *_with_code(table.note)) if table.note else None,
    )


def _caption(title: str, form: str, media_type: str, content: str) -> Element:
    name = re.sub(r"\W+", "-", title.lower()).strip("-")[:60]
    link = element(
        "a.export",
        form,
        href=f"data:{media_type};base64,{base64.b64encode(content.encode(errors='replace')).decode()}",
        download=f"{name}.{form.lower()}",
        aria_label=f"{title} as {form}",
    )
    return element("figcaption", element("h3", title), link)


def _repeat(report: ReportDocument) -> Element:
    def block(content: object) -> Element:
        return element("pre", json.dumps(content, ensure_ascii=False), tabindex=0)

    steps: list[Child] = [element("p.prose", "Post this request to /v1/jobs:"), block(report.request)]
    if report.request["target"].get("dataset"):
        steps[:1] = [
            element("p.prose", "Upload the same file to /v1/datasets, with these options:"),
            block(report.read_options),
            element("p.prose", "Then post this request to /v1/jobs, with the upload's id as its dataset:"),
        ]
    note = element("p.hint", "The same versions on the same kind of machine give the same particles.")
    return element("section.card", element("h2", "To repeat it"), *steps, note, id="repeat")


def _with_code(words: str) -> Iterator[Child]:
    """Messages put an option's name between backticks."""
    for position, part in enumerate(re.split(r"`([^`]+)`", words)):
        yield element("code", part) if position % 2 else part
