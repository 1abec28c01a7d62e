"""Which orders a box takes, and what its ledger makes of them."""

import shutil

import pytest
import tomli_w
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from tests.boxes import ROOT, ramp
from tests.releases import KEY, TRUSTED, signed_ticker
from wayside import InputError
from wayside.protocol._remote import ConfigOrder, SoftwareOrder, Wheel, open_order, sign_order
from wayside.protocol.signing import create_key, public_key_of
from wayside_agent._remote import launcher, overlay
from wayside_agent._remote.ledger import Ledger, Trial
from wayside_agent._remote.preparing import check_addressed
from wayside_agent.config import load_config
from wayside_deploy.box._editing import editing_in_force
from wayside_deploy.box._orders import config_order

SYSTEM = Ed25519PrivateKey.generate()
WHEEL = Wheel(file="x-1-py3-none-any.whl", sha256="0" * 64, size=1, unpacked_size=1, content="0" * 64)


def order(key=SYSTEM, issued_ns=20, boxes=("km-1",), **values):
    return sign_order(ConfigOrder(issued_ns=issued_ns, boxes=list(boxes), values=values), key)


@pytest.fixture
def path(tmp_path):
    values = {"box": "km-1", "trusted_keys": TRUSTED, "system_keys": [public_key_of(SYSTEM)], "source": [ramp()]}
    (tmp_path / "box.toml").write_text(tomli_w.dumps(values))
    (tmp_path / "state").mkdir()
    return tmp_path / "box.toml"


def keep(path, *orders):
    ledger = Ledger.load(path.parent / "state")
    for signed in orders:
        ledger.config = overlay.with_order(ledger.config, signed, path)
    ledger.save(path.parent / "state")


FOR_ANOTHER_BOARD = SoftwareOrder(issued_ns=1, build="1", architecture="riscv64", python="3.11", wheels=[WHEEL])
REFUSED = {
    "wrong key": order(KEY, group="x"),
    "wrong kind": signed_ticker("1.0.0", SYSTEM),
    "altered": order(group="x")[:-1] + b"?",
    "wrong box": order(boxes=["km-2"], group="x"),
    "older": order(issued_ns=10, group="x"),
    "not allowed": order(state_dir="/elsewhere"),
    "incompatible": sign_order(FOR_ANOTHER_BOARD, SYSTEM),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_an_order_is_refused(cause):
    with pytest.raises(InputError, match=f"^{cause}"):
        check_addressed(
            open_order(REFUSED[cause], [public_key_of(SYSTEM)])[1], "km-1", Ledger(issued_ns={"config": 10})
        )


def test_a_criterion_s_key_cannot_be_a_system_key(path):
    path.write_text(path.read_text().replace(public_key_of(SYSTEM), TRUSTED[0]))
    with pytest.raises(InputError, match="need a key of their own"):
        load_config(path)


def test_orders_add_up_and_can_replace_the_system_key(path):
    new = Ed25519PrivateKey.generate()
    keep(path, order(group="up"), order(system_keys=[public_key_of(new)]), order(new, uplink={"flush_s": 7}))
    keep(path, order(uplink={"status_s": 9}))
    config = load_config(path)
    assert (config.group, config.uplink.flush_s, config.uplink.status_s) == ("up", 7, 60)
    assert "wrong key" in overlay.in_force(path).faults[0]


def test_calibrating_on_the_box_starts_from_the_sources_that_an_order_set(path):
    keep(path, order(source=[ramp(settings={"channels": 4})]))
    with editing_in_force(path, "source") as document:
        document["source"][0]["settings"]["full_scale_v"] = 2.5
    assert load_config(path).source[0].settings == {"channels": 4, "full_scale_v": 2.5}


def test_a_trial_that_is_cut_short_again_and_again_is_given_up(tmp_path):
    Ledger(installed="here", trial=Trial(order="a", trial_s=9)).save(tmp_path)
    trying = []
    for _ in range(4):
        launcher._prepare(Ledger.load(tmp_path), tmp_path, "here")
        trying.append(Ledger.load(tmp_path).trial is not None)
    assert trying == [True, True, True, False]
    assert Ledger.load(tmp_path).decisions[0].state == "reverted"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_change_is_read_as_windows_saves_it(tmp_path, encoding):
    create_key(tmp_path / "key")
    (tmp_path / "change.toml").write_text('group = "Süd"\n[uplink]\nflush_s = 7\n', encoding, newline="\r\n")
    signed = config_order(tmp_path / "change.toml", ["km-1"], tmp_path / "key", 60)
    assert open_order(signed, None)[1].values == {"group": "Süd", "uplink": {"flush_s": 7}}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "changes nothing"),
        ("[uplink]\nflush = 7", "Did you mean 'flush_s'"),
        ('box = "km-2"\ngroup = "x"', "is the config of km-2"),
        ('[broker]\npassword = "(hidden)"', "in place of a secret"),
        ("system_keys = []", "never take another order"),
    ],
)
def test_a_bad_change_is_not_signed(tmp_path, text, cause):
    (tmp_path / "change.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        config_order(tmp_path / "change.toml", ["km-1"], tmp_path / "key", 60)


def test_the_first_format_of_the_ledger_and_its_orders_opens(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/orders-1", tmp_path / "box")
    config, ledger = load_config(folder / "box.toml"), Ledger.load(folder / "state")
    assert (config.group, config.uplink.flush_s) == ("up", 7)
    assert ([one.build for one in ledger.software], ledger.issued_ns) == (["0.1.0-0a1b2c3d"], {"config": 20})
    assert open_order((folder / "software.order").read_bytes(), config.system_keys)[1].wheels == [WHEEL]
