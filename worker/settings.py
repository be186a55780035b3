"""The service's settings. Each is read from the variable EVI_<NAME>."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, HttpUrl, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from evi_service.engine.core.limits import MIB, Limits
from evi_service.engine.core.machine import usable_cores, usable_memory

CommaSeparated = Annotated[list[str], NoDecode]


class Settings(Limits, BaseSettings):
    model_config = SettingsConfigDict(env_prefix="EVI_", env_ignore_empty=True, hide_input_in_errors=True)

    redis_url: str | None = Field(None, pattern=r"^(rediss?(\+sentinel)?|unix)://", repr=False)
    data_dir: Path = Field(default_factory=lambda: Path.home() / ".local" / "share" / "evi-service")
    min_replicas: int = Field(0, ge=0, le=100)
    # Rewriting its log can double the store's memory for a while, and jobs need the rest.
    store_max_bytes: int = Field(default_factory=lambda: usable_memory() // 4, ge=0)
    workers: int = Field(default_factory=lambda: min(usable_cores(), 8), ge=1, le=256)

    api_keys: CommaSeparated = Field([], repr=False)
    allowed_hosts: CommaSeparated = []
    public_url: HttpUrl | None = None

    heavy_requests: int = Field(2, ge=1, le=64)
    max_request_bytes: int = Field(8 * MIB, gt=0)
    max_queued_jobs: int = Field(1000, gt=0)
    max_queued_jobs_per_key: int = Field(0, ge=0)
    max_stored_bytes_per_key: int = Field(0, ge=0)
    time_limit_seconds: float = Field(600, gt=0)
    max_time_limit_seconds: float = Field(3600, gt=0)
    retention_days: float = Field(30, ge=0, le=36_500)
    lease_seconds: float = Field(10, ge=1, le=3600)

    @field_validator("api_keys", "allowed_hosts", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        entries = [entry.strip() for entry in value.split(",") if entry.strip()]
        if not entries:
            raise ValueError("it is set, but lists nothing")
        return entries

    @field_validator("public_url")
    @classmethod
    def _plain_address(cls, url: HttpUrl | None) -> HttpUrl | None:
        if url and (url.query or url.fragment or url.username or url.password):
            raise ValueError("write it as https://example.org/evi, with no user, query or fragment")
        if url and f"{url.path}/".startswith(("/v1/", "/static/")):
            raise ValueError("its path may not begin as the service's own routes do")
        return url

    @property
    def path_prefix(self) -> str:
        """Under which a proxy serves the API, such as /evi; else empty."""
        return (self.public_url.path or "").rstrip("/") if self.public_url else ""

    @property
    def retention_seconds(self) -> float:
        return self.retention_days * 86_400
