"""The baseline: FastAPI and SQLAlchemy insert one row, as durably as Doseward does."""

import os
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from sqlalchemy import create_engine, event
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column


class Base(DeclarativeBase):
    pass


class Row(Base):
    __tablename__ = "bare_rows"

    id: Mapped[int] = mapped_column(primary_key=True)
    number: Mapped[int]
    dose_level: Mapped[int]
    patients: Mapped[int]
    dlts: Mapped[int]


class Cohort(BaseModel):
    number: int
    dose_level: int
    patients: int
    dlts: int


def create_app() -> FastAPI:
    engine = create_engine(os.environ["DOSEWARD_DATABASE_URL"])

    @event.listens_for(engine, "connect")
    def make_durable(connection: Any, _record: object) -> None:
        if engine.dialect.name == "sqlite":
            connection.execute("PRAGMA journal_mode=WAL")
            connection.execute("PRAGMA synchronous=FULL")

    Base.metadata.create_all(engine)
    app = FastAPI()

    @app.get("/healthz")
    def check_alive() -> None:
        return None

    @app.post("/rows", status_code=201)
    def insert(cohort: Cohort) -> Cohort:
        with Session(engine) as session, session.begin():
            session.add(Row(**cohort.model_dump()))
        return cohort

    return app
