"""Settings, read from DOSEWARD_* environment variables."""

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="DOSEWARD_", env_ignore_empty=True, frozen=True)

    database_url: str = Field("sqlite:///doseward.db", repr=False)
    job_lease_seconds: float = Field(30, ge=2, le=3600)
    dask_scheduler: str | None = None
