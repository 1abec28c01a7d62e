import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest

from wayside.errors import InputError, NewerFormatError
from wayside_supervisor.storage.db import FORMAT, Database

FIRST = "CREATE TABLE notes (text TEXT DEFAULT 'a;b'); INSERT INTO notes DEFAULT VALUES;"


def test_a_migration_runs_once_and_whole_or_not_at_all(tmp_path):
    db = Database(tmp_path / "a.db")
    db.migrate("notes", [FIRST])
    with pytest.raises(sqlite3.OperationalError):
        db.migrate("notes", [FIRST, "DELETE FROM notes; NOT SQL"])
    db.migrate("notes", [FIRST, "INSERT INTO notes VALUES ('c')"])

    assert [row["text"] for row in db.rows("SELECT * FROM notes")] == ["a;b", "c"]
    with pytest.raises(NewerFormatError, match=r"\(notes\) has format 2"):
        db.migrate("notes", [FIRST])


def test_other_threads_read_during_a_transaction_and_see_none_of_it(tmp_path):
    db = Database(tmp_path / "a.db")
    db.migrate("notes", [FIRST])
    with pytest.raises(KeyError), db.transaction(), ThreadPoolExecutor() as pool:
        db.execute("DELETE FROM notes")
        assert (db.one("SELECT * FROM notes"), len(pool.submit(db.rows, "SELECT * FROM notes").result())) == (None, 1)
        raise KeyError
    assert len(db.rows("SELECT * FROM notes")) == 1


def test_a_newer_or_damaged_file_is_refused_and_left_untouched(tmp_path):
    newer, damaged = tmp_path / "newer.db", tmp_path / "damaged.db"
    sqlite3.connect(newer).execute(f"PRAGMA user_version = {FORMAT + 1}").connection.close()
    damaged.write_text("not a database " * 100)
    for path, cause in ((newer, "upgrade Wayside"), (damaged, "restore it from a backup")):
        before = path.read_bytes()
        with pytest.raises(InputError, match=cause):
            Database(path)
        assert path.read_bytes() == before
