import gzip
import io
import json

import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

from tests.engine.tables.test_reading import SAVED, parquet, zipped
from tests.support.data import DATA, reference, regression
from tests.support.service import ENDLESS


def test_an_upload_says_how_it_was_read(api):
    content = gzip.compress("Title\n\ngröße;group\n1,5;a\nNA;b\n".encode("utf-16"))
    dataset = api.expect(201, "POST", "/v1/datasets", content=content)
    read_as = {
        "format": "csv",
        "compression": "gzip",
        "encoding": "utf-16",
        "separator": ";",
        "decimal": ",",
        "header_row": 3,
    }
    assert {name: value for name, value in dataset["read_as"].items() if value} == read_as | {
        "header_rows": 1
    }
    assert [(c["name"], c["type"], c["missing"]) for c in dataset["columns"]] == [
        ("größe", "number", 1),
        ("group", "text", 0),
    ]
    assert (dataset["rows"], dataset["preview"]) == (2, [[1.5, "a"], [None, "b"]])
    assert (
        api.part(dataset["id"], "", "datasets")
        == dataset
        == api.get("/v1/datasets?limit=1").json()["items"][0]
    )


def test_the_id_comes_from_the_content_and_the_reading_options(api, churn):
    as_form = api.expect(201, "POST", "/v1/datasets", files={"file": ("any name.txt", churn.read_bytes())})
    assert as_form["id"] == api.upload(churn) != api.upload(churn, missing=["team", "plus"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"content": b""}, "empty"),
        ({"files": {"upload": b"a,b\n1,2\n"}}, "field `file`"),
        ({"content": b"x", "headers": {"content-type": "multipart/form-data"}}, "multipart"),
        ({"content": b"a,b\n1,2\n", "params": {"seperator": ";"}}, "seperator"),
        ({"content": b"a,b\n1,2\n", "params": {"encoding": "zlib"}}, "not a text encoding"),
    ],
)
def test_a_bad_upload_is_refused_with_its_cause(api, options, cause):
    assert cause in api.expect(422, "POST", "/v1/datasets", **options)["detail"]


def test_deleting_a_dataset_breaks_neither_a_queued_job_nor_its_predictions(api, churn):
    dataset = api.upload(churn.read_bytes() + b"\n")
    blockers = [api.started(ENDLESS) for _ in range(2)]
    job = api.submit({"target": regression(dataset, "churned")})
    api.expect(204, "DELETE", f"/v1/datasets/{dataset}")
    api.expect(404, "GET", f"/v1/datasets/{dataset}")
    api.expect(422, "POST", "/v1/jobs", json={"target": regression(dataset, "churned")})
    for blocker in blockers:
        api.delete(f"/v1/jobs/{blocker}")
    assert api.job(job, wait=60)["status"] == "succeeded"

    rows = pd.read_csv(churn).head(3).to_dict("records")
    path = f"/v1/jobs/{job}/predictions"
    by_rows = api.expect(200, "POST", path, json={"rows": [*rows, {}]})["predictions"]
    by_dataset = api.expect(200, "POST", path, json={"dataset": api.upload(churn)})["predictions"]
    assert by_rows[:3] == [pytest.approx(row) for row in by_dataset[:3]]
    assert by_rows[3] == {"probability": None, "lower": None, "upper": None}
    assert "'gold'" in api.expect(422, "POST", path, json={"rows": [rows[0] | {"plan": "gold"}]})["detail"]


def resavings(frame):
    def binary(write):
        buffer = io.BytesIO()
        write(buffer)
        return buffer.getvalue()

    yield frame.to_csv().encode("utf-8-sig")
    yield frame.to_csv(index=False, sep=";", decimal=",", na_rep="#N/A", lineterminator="\r\n").encode(
        "cp1252"
    )
    yield ("Exported\n\n" + frame.to_csv(index=False, sep="\t", na_rep="NULL")).encode("utf-16")
    yield frame.to_csv(sep=" ", index_label=False, na_rep="NA", quoting=2).encode()
    yield zipped({"table.json": frame.to_json(orient="records", lines=True, double_precision=15)})
    yield binary(lambda buffer: frame.to_excel(buffer, engine="xlsxwriter"))
    yield parquet(pl.read_csv(frame.to_csv(index=False).encode()))


@pytest.mark.real_data
@pytest.mark.parametrize("name", ["titanic", "birthwt", "wells"])
def test_a_resaved_file_gives_the_clean_files_posterior(api, name):
    def posterior(content):
        return api.particles(
            api.run({"target": regression(api.upload(content), reference(name)["label"]), "seed": 0})
        )

    clean = posterior(DATA / f"{name}.csv")
    for content in resavings(pd.read_csv(DATA / f"{name}.csv")):
        assert_allclose(posterior(content), clean, atol=1e-4)


@st.composite
def damaged_files(draw):
    content = SAVED[draw(st.sampled_from(list(SAVED)))]
    content = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(content)))
        end = start + draw(st.sampled_from([0, 1, 5, 10_000]))
        content[start:end] = draw(
            st.binary(max_size=4) | st.sampled_from([b'"', b"\n", b",", b"{", b"1e999", b"#"])
        )
    return bytes(content)


@settings(max_examples=300)
@given(content=damaged_files())
def test_damaged_bytes_never_get_a_500(service, content):
    upload = service.api.post("/v1/datasets", content=content)
    assert upload.status_code in (201, 413, 422), upload.text
    if upload.status_code == 201:
        target = regression(upload.json()["id"], upload.json()["columns"][-1]["name"])
        job = service.api.post("/v1/jobs", json={"target": target, "seed": 0})
        assert job.status_code in (202, 422), job.text
        assert job.status_code == 422 or service.api.job(job.json()["id"], wait=60)["status"] == "succeeded"


def test_a_file_that_an_earlier_release_read_otherwise_keeps_that_reading_and_gets_a_new_one(service, api):
    content = b"zip,y\n02139,1\n10001,0\n02139,0\n"
    old, store = api.upload(content), service.redis()
    (key,) = store.keys(f"evi:dataset:*{old}")
    info = json.loads(store.hget(key, "info"))
    info["columns"][0] |= {"type": "number", "levels": ["2139", "10001"]}
    store.hset(key, "info", json.dumps(info))
    new = api.upload(content)
    types = [api.expect(200, "GET", f"/v1/datasets/{each}")["columns"][0]["type"] for each in (old, new)]
    assert (types, api.upload(content)) == (["number", "text"], new)
