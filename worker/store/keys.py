"""Names of the keys that Python reads. Those that only the scripts touch are in lua/shared.lua."""

import hashlib
from urllib.parse import quote

CHANGES = "evi:changes"
WORKERS = "evi:workers"
QUEUE = "evi.jobs"  # Celery's list


def job(job_id: str) -> str:
    return f"evi:job:{_escaped(job_id)}"


def result(job_id: str) -> str:
    return f"{job(job_id)}:result"


def comparison(comparison_id: str) -> str:
    return f"evi:comparison:{_escaped(comparison_id)}"


def dataset(owner: str, dataset_id: str) -> str:
    return f"evi:dataset:{owner}:{_escaped(dataset_id)}"


def idempotency(owner: str, key: str) -> str:
    return f"evi:idempotency:{owner}:{hashlib.sha256(key.encode()).hexdigest()}"


def index(kind: str, owner: str, status: str | None = None) -> str:
    return f"evi:{kind}:{owner}" + (f":{status}" if status else "")


def _escaped(record_id: str) -> str:
    """Real ids are hexadecimal. A made-up one with a colon must not reach a neighbouring key."""
    return quote(record_id, safe="", errors="replace")
