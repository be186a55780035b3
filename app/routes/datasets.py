import hashlib
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from evi_service.app.problems import ProblemError, documented
from evi_service.app.routes.bodies import uploaded_file
from evi_service.app.routes.paging import Page, PageQuery
from evi_service.app.work.service import Call, Calling
from evi_service.engine.core.errors import LimitError
from evi_service.engine.tables.options import ReadOptions
from evi_service.engine.tables.reading import read_table
from evi_service.engine.tables.table import TableInfo
from evi_service.worker.records import Dataset

router = APIRouter(prefix="/v1/datasets", tags=["Datasets"])

_FILE = {"type": "string", "format": "binary"}
_BODY = {
    "text/csv": {"schema": {"type": "string"}, "example": "dose,cured\n1.5,no\n2.0,yes\n2.5,no\n4.0,yes\n"},
    "application/octet-stream": {"schema": _FILE},
    "multipart/form-data": {
        "schema": {"type": "object", "required": ["file"], "properties": {"file": _FILE}}
    },
}


@router.post(
    "",
    status_code=201,
    responses=documented(413),
    openapi_extra={"requestBody": {"required": True, "content": _BODY}},
)
async def upload_dataset(
    caller: Calling, options: Annotated[ReadOptions, Query()], request: Request, response: Response
) -> Dataset:
    """Upload a table: CSV or its kin, a workbook, Parquet, JSON, or a statistics package's file, compressed or not."""
    async with uploaded_file(request) as file, caller.place(caller.service.readers):
        dataset = await run_in_threadpool(lambda: _store(caller, file.read(), options))
    response.headers["Location"] = f"{router.prefix}/{dataset.id}"
    return dataset


def _store(caller: Call, content: bytes, options: ReadOptions) -> Dataset:
    try:
        table = read_table(content, options, caller.service.settings)
    except LimitError as error:
        raise ProblemError(413, str(error)) from None
    digest = hashlib.sha256(options.model_dump_json(exclude_defaults=True).encode())
    digest.update(content)
    stored = caller.store.datasets.put(caller.owner, digest.hexdigest()[:32], table)
    if _reading(stored) == _reading(table.info):
        return stored
    # An earlier release read this file otherwise. Its dataset stays as it is, and today's reading gets its own id.
    digest.update(_reading(table.info).encode())
    return caller.store.datasets.put(caller.owner, digest.hexdigest()[:32], table)


def _reading(info: TableInfo) -> str:
    return info.model_dump_json(include={"rows", "columns", "preview"})


@router.get("")
def list_datasets(caller: Calling, query: Annotated[PageQuery, Query()]) -> Page[Dataset]:
    """Uploaded tables, the newest first."""
    items, cursor = caller.store.datasets.page(caller.owner, query.cursor, query.limit)
    return Page[Dataset](items=items, next_cursor=cursor)


@router.get("/{id}")
def get_dataset(caller: Calling, id: str) -> Dataset:
    """How a table was read, and its first rows."""
    return caller.store.datasets.get(caller.owner, id)


@router.delete("/{id}", status_code=204)
def delete_dataset(caller: Calling, id: str) -> None:
    """Jobs that were accepted with it still run, and their predictions still work."""
    caller.store.datasets.delete(caller.owner, id)
