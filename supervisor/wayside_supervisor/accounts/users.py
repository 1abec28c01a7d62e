"""Users, and the secrets that stand for them. Only hashes are kept."""

import hashlib
import hmac
import re
import secrets
import threading
from collections.abc import Callable
from typing import Literal, get_args

from pydantic import BaseModel

from wayside.errors import InputError
from wayside.settings import nearest
from wayside_supervisor.storage.db import Database
from wayside_supervisor.storage.records import SECOND_NS

Role = Literal["viewer", "operator", "admin"]
ROLES: tuple[Role, ...] = get_args(Role)
"""Each may do all that the ones before it may."""

Secret = Literal["token", "session", "code"]
SESSION_S = 12 * 3600
LOGIN_CODE_S = 3600
MIN_PASSWORD = 10

_NAME = re.compile(r"\w[\w.@-]{0,63}")
_SCHEMA = """
CREATE TABLE users (name TEXT PRIMARY KEY, role TEXT NOT NULL, password TEXT);
CREATE TABLE secrets (
    digest TEXT PRIMARY KEY, kind TEXT NOT NULL, user TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    expires_ns INTEGER
);
"""
_hashing = threading.Semaphore(2)
"""A hash takes 32 MB, so a rush of logins has to queue."""


class User(BaseModel):
    name: str
    role: Role

    def may(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)


class Account(User):
    has_password: bool
    tokens: int


class Users:
    def __init__(self, db: Database, now_ns: Callable[[], int]) -> None:
        self._db, self._now_ns = db, now_ns
        db.migrate("users", [_SCHEMA])

    def accounts(self) -> list[Account]:
        tokens = "SELECT count(*) FROM secrets WHERE user = name AND kind = 'token'"
        sql = f"SELECT name, role, password IS NOT NULL AS has_password, ({tokens}) AS tokens FROM users ORDER BY name"
        return [Account(**row) for row in self._db.rows(sql)]

    def add(self, name: str, role: Role, password: str | None = None) -> None:
        if not _NAME.fullmatch(name):
            raise InputError(f"{name!r} cannot be a user's name: use up to 64 letters, digits and . _ @ -")
        stored = None if password is None else _protect(password)
        if not self._db.execute("INSERT OR IGNORE INTO users VALUES (?, ?, ?)", [name, role, stored]).rowcount:
            raise InputError(f"there is already a user {name!r}")

    def remove(self, name: str) -> None:
        with self._db.transaction():
            self._require(name)
            self._keep_an_admin(name)
            self._db.execute("DELETE FROM users WHERE name = ?", [name])

    def set_role(self, name: str, role: Role) -> None:
        with self._db.transaction():
            self._require(name)
            if role != "admin":
                self._keep_an_admin(name)
            self._db.execute("UPDATE users SET role = ? WHERE name = ?", [role, name])

    def set_password(self, name: str, password: str) -> None:
        """This also ends the user's browser sessions."""
        stored = _protect(password)
        with self._db.transaction():
            self._require(name)
            self._db.execute("UPDATE users SET password = ? WHERE name = ?", [stored, name])
            self._db.execute("DELETE FROM secrets WHERE user = ? AND kind != 'token'", [name])

    def new_token(self, name: str) -> str:
        return self._issue(name, "token", None)

    def new_session(self, name: str) -> str:
        return self._issue(name, "session", SESSION_S)

    def new_login_code(self, name: str) -> str:
        return self._issue(name, "code", LOGIN_CODE_S)

    def revoke_all(self, name: str) -> None:
        """End every token, session and login link of the user's."""
        self._require(name)
        self._db.execute("DELETE FROM secrets WHERE user = ?", [name])

    def by_secret(self, kind: Secret, secret: str) -> User | None:
        row = self._db.one(
            "SELECT name, role FROM secrets JOIN users ON name = user "
            "WHERE digest = ? AND kind = ? AND (expires_ns IS NULL OR expires_ns > ?)",
            [_digest(secret), kind, self._now_ns()],
        )
        return User(**row) if row else None

    def spend(self, kind: Secret, secret: str) -> User | None:
        """Whose secret it was. It works no more."""
        with self._db.transaction():
            user = self.by_secret(kind, secret)
            self._db.execute("DELETE FROM secrets WHERE digest = ? AND kind = ?", [_digest(secret), kind])
            return user

    def by_password(self, name: str, password: str) -> User | None:
        """An unknown name takes as long as a wrong password."""
        row = self._db.one("SELECT * FROM users WHERE name = ? AND password IS NOT NULL", [name])
        _, salt, expected = (row["password"] if row else "scrypt$00$").split("$")
        matches = hmac.compare_digest(_stretch(password, salt), expected)
        return User(**row) if row and matches else None

    def _issue(self, name: str, kind: Secret, lifetime_s: int | None) -> str:
        secret, now_ns = f"ws_{secrets.token_urlsafe(32)}", self._now_ns()
        expires_ns = None if lifetime_s is None else now_ns + lifetime_s * SECOND_NS
        with self._db.transaction():
            self._require(name)
            self._db.execute("DELETE FROM secrets WHERE expires_ns < ?", [now_ns])
            self._db.execute("INSERT INTO secrets VALUES (?, ?, ?, ?)", [_digest(secret), kind, name, expires_ns])
        return secret

    def _require(self, name: str) -> None:
        if not self._db.one("SELECT 1 FROM users WHERE name = ?", [name]):
            raise InputError(f"there is no user {name!r}. {nearest(name, (user.name for user in self.accounts()))}")

    def _keep_an_admin(self, leaving: str) -> None:
        if [user.name for user in self.accounts() if user.role == "admin"] == [leaving]:
            raise InputError(f"{leaving!r} is the only admin; make another first")


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _protect(password: str) -> str:
    if len(password) < MIN_PASSWORD:
        raise InputError(f"a password needs at least {MIN_PASSWORD} characters")
    salt = secrets.token_hex(16)
    return f"scrypt${salt}${_stretch(password, salt)}"


def _stretch(password: str, salt: str) -> str:
    with _hashing:
        secret = password.encode(errors="replace")
        return hashlib.scrypt(secret, salt=bytes.fromhex(salt), n=2**15, r=8, p=3, maxmem=2**26).hex()
