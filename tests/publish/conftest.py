from itertools import count

import psycopg
import pytest

from tests.servers import Postgres

_numbers = count()


@pytest.fixture(scope="package")
def postgres(program):
    program("initdb")
    with Postgres() as server:
        yield server


@pytest.fixture
def url(postgres, monkeypatch):
    """The URL of an empty database."""
    monkeypatch.setenv("PGPASSWORD", postgres.PASSWORD)
    name = f"test{next(_numbers)}"
    with psycopg.connect(postgres.url(), autocommit=True) as link:
        link.execute(f"CREATE DATABASE {name}")
    yield postgres.url(name)
    with psycopg.connect(postgres.url(), password=postgres.PASSWORD, autocommit=True) as link:
        link.execute(f"DROP DATABASE {name} WITH (FORCE)")
