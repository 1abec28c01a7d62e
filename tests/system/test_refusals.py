"""What a box refuses to run, even when the supervisor asks for it."""

import os
import zlib

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from tests.agent.samples import write_ticker
from tests.boxes import Box, ramp
from tests.releases import KEY, TRUSTED, Impostor, signed_ticker
from tests.servers import Mosquitto, wait_until
from wayside.protocol.release import MAX_RELEASE_BYTES, KeyOrder, RollbackOrder, release_id, sign
from wayside.protocol.signing import Content, public_key_of, seal

STRANGER = Ed25519PrivateKey.generate()
GOOD = signed_ticker("2.0.0")


def started(folder):
    with Mosquitto(folder / "mosquitto") as broker:
        box = Box(folder / "box", broker.url, [ramp(write_ticker(folder))], trusted_keys=TRUSTED)
        with box:
            impostor = Impostor(broker, box)
            yield box, impostor
            impostor.close()


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    yield from started(tmp_path_factory.mktemp("refusals"))


@pytest.fixture
def fresh(tmp_path):
    yield from started(tmp_path)


def runs(box, version):
    wait_until(lambda: box.running() == {"ticker": version}, f"version {version}")


REFUSED = {
    "unsigned": lambda: GOOD[106:],
    "altered": lambda: GOOD[:-1] + bytes([GOOD[-1] ^ 1]),
    "wrong key": lambda: signed_ticker("2.0.0", STRANGER),
    "oversized: it has": lambda: signed_ticker(
        "2.0.0", manifest={"entry": None, "files": {"a": os.urandom(MAX_RELEASE_BYTES)}}
    ),
    "oversized: it unpacks": lambda: seal(Content.RELEASE, zlib.compress(bytes(2**25)), KEY),
    "unsafe path: '../escape.py'": lambda: signed_ticker(
        "2.0.0", manifest={"entry": None, "files": {"../escape.py": b""}}
    ),
    "unsafe path: '/escape.py'": lambda: signed_ticker("2.0.0", manifest={"entry": None, "files": {"/escape.py": b""}}),
    "incompatible": lambda: signed_ticker("2.0.0", manifest={"api": 2}),
    "missing dependency: not-a-package": lambda: signed_ticker("2.0.0", manifest={"requires": ["not-a-package"]}),
    "missing dependency: it needs numpy<1": lambda: signed_ticker("2.0.0", manifest={"requires": ["numpy<1"]}),
    "wrong kind": lambda: sign(KeyOrder(), KEY),
    "wrong name": lambda: signed_ticker("2.0.0", name="other"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_the_box_refuses_and_says_why(shared, cause):
    box, impostor = shared
    wanted = impostor.wanted(REFUSED[cause]())
    impostor.state(wanted)
    assert impostor.refusal_of(wanted).startswith(cause)
    runs(box, "1.0.0")
    assert not list(box.folder.rglob("escape.py"))
    if cause != "wrong name":
        assert not list(box.state_dir.rglob(f"{wanted.release}*"))


def test_an_older_release_needs_a_signed_order(fresh):
    box, impostor = fresh
    old, new = signed_ticker("1.5.0"), signed_ticker("3.0.0")
    impostor.state(impostor.wanted(new))
    runs(box, "3.0.0")
    orders = {
        "needs a signed order": None,
        "wrong key": sign(RollbackOrder(release=release_id(old), newest="3.0.0"), STRANGER),
        "was made before 3.0.0": sign(RollbackOrder(release=release_id(old), newest="2.0.0"), KEY),
        "going back to 1.5.0 needs": sign(RollbackOrder(release=release_id(new), newest="3.0.0"), KEY),
    }
    for cause, order in orders.items():
        wanted = impostor.wanted(old, order)
        impostor.state(wanted, impostor.wanted(new))
        assert cause in impostor.refusal_of(wanted)
        runs(box, "3.0.0")
    impostor.state(impostor.wanted(old, sign(RollbackOrder(release=release_id(old), newest="3.0.0"), KEY)))
    runs(box, "1.5.0")


def test_withdrawing_a_release_uncovers_only_one_that_was_kept(fresh):
    box, impostor = fresh
    first, second, third = (impostor.wanted(signed_ticker(f"{major}.0.0")) for major in (2, 3, 4))
    for wanted, version in (([first], "2.0.0"), ([second], "3.0.0"), ([third, second], "4.0.0"), ([second], "3.0.0")):
        impostor.state(*wanted)
        runs(box, version)
    impostor.state(first)
    assert impostor.refusal_of(first).startswith("older")
    runs(box, "1.0.0")


def test_replayed_messages_have_no_second_effect_even_after_a_restart(fresh):
    box, impostor = fresh
    first, second = impostor.wanted(GOOD), impostor.wanted(signed_ticker("3.0.0"))
    old_message = impostor.state(first)
    runs(box, "2.0.0")
    new_message = impostor.state(second, first)
    runs(box, "3.0.0")
    box.stop()
    box.start()
    runs(box, "3.0.0")
    wait_until(lambda: not any("broker" in warning for warning in box.status().warnings))
    workers, generation = box.workers(), box.status().generation
    for message in (old_message, new_message, old_message, b"junk, to show when the others have been handled"):
        impostor.send(message)
    wait_until(lambda: box.status().health["malformed_messages"])
    assert (box.running(), box.workers(), box.status().generation) == ({"ticker": "3.0.0"}, workers, generation)


def test_keys_are_rotated_and_revoked_by_signed_orders_only(fresh):
    box, impostor = fresh
    successor = Ed25519PrivateKey.generate()
    by_old, by_new = impostor.wanted(GOOD), impostor.wanted(signed_ticker("3.0.0", successor))
    forged = sign(KeyOrder(add=[public_key_of(successor)]), successor)
    impostor.state(by_new, by_old, key_orders=[forged, sign(KeyOrder(revoke=TRUSTED), KEY)])
    assert impostor.refusal_of(by_new).startswith("wrong key")
    runs(box, "2.0.0")
    assert [("wrong key" in text, "no key to trust" in text) for text in box.status().warnings] == [(1, 0), (0, 1)]

    orders = [sign(KeyOrder(add=[public_key_of(successor)]), KEY)]
    impostor.state(by_new, by_old, key_orders=orders)
    runs(box, "3.0.0")
    orders += [sign(KeyOrder(revoke=TRUSTED), successor), sign(KeyOrder(add=TRUSTED), successor)]
    impostor.state(by_old, key_orders=orders)
    assert "revoked" in impostor.refusal_of(by_old)
    runs(box, "1.0.0")
