"""Roles on a server: one for each station, which PostgreSQL lets write only that station's rows, and readers.

None of them owns anything, or has any right on a partition. The tables' owner is not restricted.
"""

import re
import secrets
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple

from daq.common.errors import InputError
from daq.store import server, server_copy
from daq.store.database import StoreError

_PASSWORD_BYTES = 24
_LONGEST_STEM = 50  # characters of a station's name in that of its role; PostgreSQL allows 63 in all
_ROLE_NAME = re.compile(r"(?!pg_)[A-Za-z_][\w-]{0,62}", re.ASCII)
_OWN_STATION = "(SELECT id FROM daq.stations WHERE role = current_user)"
_OWNER = """
    SELECT pg_get_userbyid(coalesce(
        (SELECT nspowner FROM pg_namespace WHERE nspname = 'daq'),
        (SELECT datdba FROM pg_database WHERE datname = current_database())))"""


class Login(NamedTuple):
    """Holds what a station or a reader needs to connect."""

    station: str  # "" for a reader
    role: str
    password: str
    url: str  # without the password


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def set_up(url: str, stations: Sequence[str], readers: Sequence[str]) -> list[Login]:
    """Bring the server's tables up to date, and make these roles or give them new passwords, all or nothing."""
    if not all(name.strip() for name in stations):
        raise InputError("--station needs the station's name, as its station file gives it.")
    if not all(_ROLE_NAME.fullmatch(role) for role in readers):
        raise InputError("--reader needs a name for the role, of letters, digits and underscores, such as grafana.")
    with server.explained(url), server.connect(url) as connection:
        [owner] = connection.execute(_OWNER).fetchone()
        _check_rights(connection, owner, makes_roles=bool(stations or readers))
        with connection.transaction():
            # Whoever runs this, what is made must belong to the shared role.
            connection.execute(f"SET LOCAL ROLE {_quoted(owner)}")
            roles = _Roles(connection, url, server.identify(connection, url, create=True))
            connection.execute("RESET ROLE")
            if stations:
                _restrict_rows(connection)
            logins = [roles.for_station(name) for name in dict.fromkeys(stations)]
            logins += [roles.for_reader(role) for role in dict.fromkeys(readers)]
        _disconnect(connection, [login.role for login in logins])
    return logins


def _check_rights(connection: Any, owner: str, makes_roles: bool) -> None:
    query = "SELECT pg_has_role(%s, 'USAGE'), rolsuper OR rolcreaterole FROM pg_roles WHERE rolname = current_user"
    owns, may_make_roles = connection.execute(query, [owner]).fetchone()
    if not owns or (makes_roles and not may_make_roles):
        raise StoreError(f"This role may not do that. Connect as a superuser, or as {owner} with the right CREATEROLE.")


def _restrict_rows(connection: Any) -> None:
    """Let whoever may read a table read all of it, and let only a station's role write, and only its own rows."""
    conditions = {table.name: f"station IN ({_OWN_STATION}, -{_OWN_STATION})" for table in server.PUBLISHED}
    conditions["stations"] = "role = current_user"
    query = "SELECT tablename FROM pg_tables WHERE schemaname = 'daq' AND rowsecurity"
    restricted = {name for (name,) in connection.execute(query)}
    # The list comes first, as it does for a publisher, so that the two cannot wait for each other.
    for name, is_own in reversed(conditions.items()):
        if name not in restricted:
            for statement in _policies(name, is_own):
                connection.execute(statement)


def _policies(table: str, is_own: str) -> Iterator[str]:
    yield f"ALTER TABLE daq.{table} ENABLE ROW LEVEL SECURITY"
    for policy, rule in {
        "read_all": "SELECT USING (true)",
        "insert_own": f"INSERT WITH CHECK ({is_own})",
        "update_own": f"UPDATE USING ({is_own})",
        "delete_own": f"DELETE USING ({is_own})",
    }.items():
        yield f"DROP POLICY IF EXISTS {policy} ON daq.{table}; CREATE POLICY {policy} ON daq.{table} FOR {rule}"


def _disconnect(connection: Any, roles: list[str]) -> None:
    """End the connections that were made with the old passwords, as far as this role may."""
    query = """
        SELECT pg_terminate_backend(pid) FROM pg_stat_activity
        WHERE usename = ANY(%s) AND (pg_has_role('pg_signal_backend', 'USAGE') OR pg_has_role(usesysid, 'USAGE'))"""
    connection.execute(query, [roles])


class _Roles:
    """Makes roles. A comment marks each as ours, since all the databases of a PostgreSQL server share their roles."""

    def __init__(self, connection: Any, url: str, server_id: str) -> None:
        self._connection = connection
        self._url = url
        self._server_id = server_id

    def for_station(self, name: str) -> Login:
        with server_copy.listed_stations(self._connection) as entries:
            entry = next((entry for entry in entries if entry.name == name), None)
            entry = entry or server_copy.add_station(self._connection, name, secrets.token_hex(), place=None)
        mark = f"solardaq: station {entry.id} of {self._server_id}"
        taken = {other.role for other in entries if other.id != entry.id}
        role = next(role for role in _role_names(name, entry.role) if role not in taken and self._is_free(role, mark))
        password = self._make(role, mark)
        self._connection.execute("UPDATE daq.stations SET role = %s, months_added = 0 WHERE id = %s", [role, entry.id])
        self._grant(
            role,
            f"INSERT, UPDATE, DELETE ON {', '.join(f'daq.{table.name}' for table in server.PUBLISHED)}",
            "UPDATE (name, token, place, cursor, published) ON daq.stations",
            "EXECUTE ON FUNCTION daq.add_partitions",
            f"TEMPORARY ON DATABASE {_quoted(self._connection.info.dbname)}",
        )
        return Login(name, role, password, self._url_for(role))

    def for_reader(self, role: str) -> Login:
        mark = f"solardaq: reader of {self._server_id}"
        if not self._is_free(role, mark):
            raise InputError(
                f"The role {role} exists, and is not a reader that `daq roles` made here. Choose another name."
            )
        return Login("", role, self._make(role, mark), self._url_for(role))

    def _mark_of(self, role: str) -> str | None:
        """Give a role's comment, or None if there is no such role."""
        query = "SELECT coalesce(shobj_description(oid, 'pg_authid'), '') FROM pg_roles WHERE rolname = %s"
        row = self._connection.execute(query, [role]).fetchone()
        return str(row[0]) if row else None

    def _is_free(self, role: str, mark: str) -> bool:
        return self._mark_of(role) in (None, mark)

    def _make(self, role: str, mark: str) -> str:
        """Make a role that can read, and give its new password. The server gets only a hash, so it cannot log it."""
        password = secrets.token_hex(_PASSWORD_BYTES)
        hashed = self._connection.pgconn.encrypt_password(password.encode(), role.encode(), b"scram-sha-256").decode()
        verb = "CREATE" if self._mark_of(role) is None else "ALTER"
        self._connection.execute(f"{verb} ROLE {_quoted(role)} LOGIN PASSWORD '{hashed}'")
        self._connection.execute(f"COMMENT ON ROLE {_quoted(role)} IS '{mark}'")
        tables = ["server", "stations", *(table.name for table in server.PUBLISHED)]
        self._grant(
            role,
            f"CONNECT ON DATABASE {_quoted(self._connection.info.dbname)}",
            "USAGE ON SCHEMA daq, daq_station",
            f"SELECT ON readings, {', '.join(f'daq.{name}' for name in tables)}",
            "SELECT ON ALL TABLES IN SCHEMA daq_station",
        )
        return password

    def _grant(self, role: str, *rights: str) -> None:
        for right in rights:
            self._connection.execute(f"GRANT {right} TO {_quoted(role)}")

    def _url_for(self, role: str) -> str:
        return server.address(self._url).replace("://", f"://{role}@", 1)


def _role_names(station: str, present: str | None) -> Iterator[str]:
    """Give the names that a station's role could have, the best first."""
    if present:
        yield present
    stem = "_".join(["daq", *re.findall("[a-z0-9]+", station.lower())])[:_LONGEST_STEM]
    yield stem
    for number in count(2):
        yield f"{stem}_{number}"
