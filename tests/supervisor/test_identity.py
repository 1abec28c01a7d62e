import time
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.commands import wayside
from tests.supervisor.rig import Rig
from wayside import InputError, WaysideError
from wayside.protocol import identity, identity_client
from wayside_supervisor.identity import revocation_list
from wayside_supervisor.identity.authority import Authority


class Office(Rig):
    """A supervisor with an authority, whose clock can be put forward."""

    def __init__(self, folder, mosquitto):
        self.days, self.crl_file = 0, folder / "revoked.crl"
        section = {"broker_url": "mqtts://cloud.example:8883", "crl_file": self.crl_file}
        super().__init__(folder, mosquitto, now_ns=lambda: time.time_ns() + self.days * 86400 * 10**9, identity=section)

    @property
    def authority(self):
        return identity.read_certificate(self.config.state_dir / "authority/authority.crt")

    def invite(self, box):
        return identity.Token.parse(self.http.post("/api/identity/tokens", json={"box": box}).json()["token"])

    def enrol(self, token, key=None):
        key = key or identity.new_key()
        issued = identity_client.enrol(self.url, self.authority, token, key)
        return identity.parse_certificate(issued.certificate.encode(), "the answer"), key

    def renew(self, certificate, key):
        return identity_client.renew(self.url, self.authority, certificate, key)

    def refused_serials(self):
        return {entry.serial_number for entry in x509.load_pem_x509_crl(self.crl_file.read_bytes())}

    def states(self):
        return {holder["box"]: holder["state"] for holder in self.http.get("/api/identity/boxes").json()}


@pytest.fixture
def office(tmp_path, mosquitto):
    with Office(tmp_path, mosquitto) as office:
        yield office


def test_a_token_serves_one_key_however_often_that_key_asks(office):
    token = office.invite("b1")
    certificate, key = office.enrol(token)
    assert identity.name_of(certificate) == "b1"
    assert office.enrol(token, key)[0] == certificate
    with pytest.raises(InputError, match="has been used"):
        office.enrol(token)


def test_a_token_dies_with_age_with_a_newer_one_and_with_revocation(office):
    old, superseded, revoked = office.invite("b1"), office.invite("b2"), office.invite("b3")
    office.invite("b2")
    office.http.post("/api/identity/boxes/b3/revoke").raise_for_status()
    for token, office.days in ((superseded, 0), (revoked, 0), (identity.Token(old.fingerprint), 0), (old, 4)):
        with pytest.raises(InputError, match="unknown, cancelled or out of date"):
            office.enrol(token)


def test_a_token_for_a_revoked_box_outlasts_another_box_s_revocation(office):
    office.enrol(office.invite("b1")), office.enrol(office.invite("b2"))
    office.http.post("/api/identity/boxes/b1/revoke").raise_for_status()
    token = office.invite("b1")
    office.http.post("/api/identity/boxes/b2/revoke").raise_for_status()
    office.enrol(token)
    assert office.states() == {"b1": "valid", "b2": "revoked"}


def test_the_box_sends_nothing_to_a_supervisor_that_did_not_make_its_token(office):
    with pytest.raises(InputError, match="not the supervisor that made this token"):
        identity_client.fetch_authority(office.url, identity.Token("0" * 40))


def test_renewal_waits_until_it_is_due_and_can_be_repeated(office):
    first, key = office.enrol(office.invite("b1"))
    office.days = 240
    assert office.renew(first, key) == first
    office.days = 340
    assert office.states() == {"b1": "expiring"}
    second = office.renew(first, key)
    assert (second.not_valid_after_utc - first.not_valid_after_utc).days == 340
    assert office.renew(first, key) == office.renew(second, key) == second
    assert office.states() == {"b1": "valid"}


def test_an_expired_certificate_is_renewed_only_within_the_grace(office):
    early, late = office.enrol(office.invite("b1")), office.enrol(office.invite("b2"))
    office.days = 720
    assert office.renew(*early) != early[0]
    office.days = 740
    with pytest.raises(InputError, match="too long ago"):
        office.renew(*late)
    assert office.states() == {"b1": "valid", "b2": "expired"}


def test_renewal_needs_the_key_this_authority_and_a_name_that_is_still_the_box_s(office, tmp_path):
    first, key = office.enrol(office.invite("b1"))
    now = datetime.now(UTC)
    foreign = Authority.open_or_create(tmp_path / "other", now).sign_client("b1", key.public_key(), now, now)
    for attempt in ((first, identity.new_key()), (foreign, key)):
        with pytest.raises(InputError, match="not from this authority, or not for the key"):
            office.renew(*attempt)
    second = office.enrol(office.invite("b1"))
    with pytest.raises(InputError, match="another box has since enrolled"):
        office.renew(first, key)
    assert office.refused_serials() == {first.serial_number}
    office.http.post("/api/identity/boxes/b1/revoke").raise_for_status()
    with pytest.raises(InputError, match="b1 is revoked"):
        office.renew(*second)
    assert office.refused_serials() == {first.serial_number, second[0].serial_number}


def test_a_lost_revocation_list_is_written_again_but_a_lost_authority_is_not(office):
    certificate, _ = office.enrol(office.invite("b1"))
    office.http.post("/api/identity/boxes/b1/revoke").raise_for_status()
    office.crl_file.write_text("spoilt")
    office.restart()
    assert office.refused_serials() == {certificate.serial_number}
    (office.config.state_dir / "authority/authority.crt").unlink()
    with pytest.raises(InputError, match=r"authority\.crt: No such file"):
        office.restart()


def test_each_revocation_list_is_later_than_the_last_and_none_runs_out(tmp_path):
    now, path = datetime.now(UTC), tmp_path / "revoked.crl"
    authority, dates = Authority.open_or_create(tmp_path, now), []
    for serials in ([], [1], [1], [1, 2]):
        revocation_list.refresh(path, authority, dict.fromkeys(serials, now), now)
        written = revocation_list.read(path, authority)
        dates.append(written.last_update_utc)
    assert dates[0] < dates[1] == dates[2] < dates[3] < now - timedelta(days=1)
    assert written.next_update_utc == authority.end


def test_only_an_admin_invites_and_revokes_and_only_by_a_box_s_name(office):
    for client, status in ((office.client(), 401), (office.http_as("operator"), 403)):
        assert client.post("/api/identity/tokens", json={"box": "b1"}).status_code == status
        assert client.post("/api/identity/boxes/b1/revoke").status_code == status
    for name in ("service:supervisor", "+", "a/b", "b1\n", ""):
        assert office.http.post("/api/identity/tokens", json={"box": name}).status_code == 400
    done = wayside("identity", "revoke", "b9", env=office.env)
    assert (done.returncode, done.stderr) == (2, "wayside: there is no box 'b9'\n")


def test_a_spoilt_request_is_refused_and_does_not_spend_the_token(office):
    token, stranger = office.invite("b1"), office.client()
    certificate, key = office.enrol(office.invite("b2"))
    request, pem = identity.signing_request(key), identity.certificate_pem(certificate).decode()

    @settings(max_examples=60, derandomize=True, database=None, deadline=None)
    @given(st.integers(40, 200), st.text("ABCabc019+/=\n-\0é", min_size=2, max_size=4))
    def spoil(at, text):
        bodies = {
            identity.ENROL_PATH: {"secret": token.secret, "request": request[:at] + "!" + text + request[at:]},
            identity.RENEW_PATH: {"request": request, "certificate": pem[:at] + text + pem[at + len(text) :]},
        }
        for path, body in bodies.items():
            if body.get("certificate") != pem:
                assert stranger.post(path, json=body).status_code in (400, 403)

    spoil()
    assert identity.name_of(office.enrol(token)[0]) == "b1"


def test_a_supervisor_with_no_authority_says_how_to_get_one(tmp_path, mosquitto):
    with Rig(tmp_path, mosquitto) as rig, pytest.raises(WaysideError, match="wayside cloud init"):
        identity_client.fetch_authority(rig.url, identity.Token("0" * 40))


@pytest.mark.parametrize(
    "url", ["http://cloud.example", "cloud.example:8470", "https://u:p@cloud.example", "https://:1"]
)
def test_a_token_never_travels_in_the_clear_or_to_a_doubtful_address(url):
    with pytest.raises(InputError, match="https://"):
        identity_client.check_url(url)
