import contextlib
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.releases import KEY, TRUSTED, signed_ticker
from wayside import InputError
from wayside.errors import NewerFormatError
from wayside.protocol.release import Manifest, open_release, sign
from wayside.protocol.signing import (
    PASSPHRASE_VARIABLE,
    Content,
    RefusedError,
    create_key,
    load_key,
    public_key_of,
    seal,
)
from wayside_agent.updates.shelf import unpack

GOOD = signed_ticker("1.0.0")
seeded = settings(derandomize=True, deadline=None, database=None)

json_values = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**53), 2**53) | st.floats(-1e30, 1e30) | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=6,
)


def manifest(**content):
    return Manifest(name="n", version="1", signal="das", **content)


@seeded
@given(
    st.dictionaries(st.from_regex(r"[a-z]{1,8}\.py", fullmatch=True), st.binary()),
    st.dictionaries(st.text(), json_values),
)
def test_what_is_signed_comes_back_whole(files, values):
    original = manifest(files=files, settings=values)
    assert open_release(sign(original, KEY), TRUSTED).manifest == original


def test_every_changed_byte_and_every_cut_is_refused():
    for place in range(len(GOOD)):
        for damaged in (GOOD[:place] + bytes([GOOD[place] ^ 0x10]) + GOOD[place + 1 :], GOOD[:place]):
            with pytest.raises(InputError):
                open_release(damaged, TRUSTED)


@seeded
@given(
    st.binary() | st.binary().map(zlib.compress) | json_values.map(lambda value: zlib.compress(repr(value).encode()))
)
def test_signed_nonsense_is_refused_as_malformed(body):
    with pytest.raises(RefusedError, match="malformed"):
        open_release(seal(Content.RELEASE, body, KEY), TRUSTED)


@seeded
@given(st.lists(st.lists(st.sampled_from(["a", "b", "..", ".", "", "\\", "\0", "é" * 150]), max_size=4).map("/".join)))
def test_whatever_is_accepted_unpacks_inside_its_folder(tmp_path_factory, paths):
    root = tmp_path_factory.mktemp("unpack")
    with contextlib.suppress(RefusedError):
        unpack(open_release(sign(manifest(files=dict.fromkeys(paths, b"")), KEY), TRUSTED), root / "in" / "release")
        assert {str(file.relative_to(root / "in" / "release")) for file in root.rglob("*") if file.is_file()} == {
            *paths
        }


def test_a_newer_format_is_named_as_such():
    with pytest.raises(NewerFormatError):
        open_release(GOOD[:8] + b"\x02" + GOOD[9:], TRUSTED)


def test_a_key_is_private_never_overwritten_and_can_have_a_passphrase(tmp_path, monkeypatch):
    monkeypatch.setenv(PASSPHRASE_VARIABLE, "correct horse")
    key = create_key(tmp_path / "key")
    assert (tmp_path / "key").stat().st_mode & 0o777 == 0o600
    assert public_key_of(load_key(tmp_path / "key")) == public_key_of(key)
    with pytest.raises(InputError, match="exists"):
        create_key(tmp_path / "key")
    monkeypatch.delenv(PASSPHRASE_VARIABLE)
    with pytest.raises(InputError, match=PASSPHRASE_VARIABLE):
        load_key(tmp_path / "key")
