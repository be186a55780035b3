"""Lists come newest first, a page at a time."""

from typing import Generic, TypeVar

from pydantic import Field

from evi_service.engine.core.models import Options, Report

Item = TypeVar("Item")


class PageQuery(Options):
    limit: int = Field(50, ge=1, le=200, description="The most items on the page.")
    cursor: str | None = Field(
        None, pattern=r"^[0-9]{1,15}$", description="The `next_cursor` of the page before."
    )


class Page(Report, Generic[Item]):
    items: list[Item] = Field(description="The newest first.")
    next_cursor: str | None = Field(description="Null on the last page.")
