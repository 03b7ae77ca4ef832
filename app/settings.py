"""Settings, read from DOSEWARD_* environment variables."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="DOSEWARD_", env_ignore_empty=True, frozen=True)

    database_url: str = Field("sqlite:///doseward.db", repr=False)
    log_level: Literal["info", "warning", "error"] = "info"
    rate_limit_per_minute: int = Field(18_000, ge=0)
    job_lease_seconds: float = Field(30, ge=2, le=3600)
    session_idle_minutes: float = Field(30, ge=1, le=720)
    simulation_hours: float = Field(12, gt=0, le=100_000)
    simulation_memory_mb: int = Field(4096, ge=256, le=10_000_000)
    dask_scheduler: str | None = None
    outbound_hosts: Annotated[frozenset[str], NoDecode] = frozenset()
    outbound_timeout_seconds: float = Field(20, gt=0, le=300)
    # Not checked here: a bad key must not keep the service from starting.
    secret_key: SecretStr | None = None
    secret_key_file: Path | None = None

    @field_validator("log_level", mode="before")
    @classmethod
    def _in_any_case(cls, level: str) -> str:
        return level.lower()

    @field_validator("outbound_hosts", mode="before")
    @classmethod
    def _split(cls, hosts: Any) -> Any:
        if isinstance(hosts, str) and ("/" in hosts or "*" in hosts):
            raise ValueError("list each host or host:port, with commas between them and no scheme or wildcard")
        return hosts.lower().replace(",", " ").split() if isinstance(hosts, str) else hosts
