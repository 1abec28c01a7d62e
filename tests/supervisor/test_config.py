import pytest

from wayside.errors import InputError
from wayside_supervisor.config import load


def loaded(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    return load(tmp_path / "s.toml")


def test_an_empty_file_listens_on_loopback_and_keeps_state_beside_itself(tmp_path):
    config = loaded(tmp_path, "")
    assert (config.http.host, config.state_dir, config.influx) == ("127.0.0.1", tmp_path / "supervisor-state", None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_reads_the_same(tmp_path, encoding):
    text = '[broker]\nca_file = "é/ca.pem"\n[retention]\nraw_days = 7\n'
    config = loaded(tmp_path, text.replace("\n", "\r\n"), encoding)
    assert config == loaded(tmp_path, text)
    assert (config.broker.ca_file, config.retention.model_fields_set) == (tmp_path / "é/ca.pem", {"raw_days"})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[http]\nhost = "0.0.0.0"', "http: 0.0.0.0 is not loopback.*allow_plaintext"),
        ('[influx]\nurl = "http://db.example:8086"', "influx: db.example is not loopback"),
        ('[broker]\nurl = "mqtt://mq.example"', "broker: mq.example is not loopback"),
        ('[influx]\nurl = "https://me:hunter2@db.example"', "must not hold credentials"),
        ('[influx]\ntoken = "hunter2"', "token is for version 2 or 3"),
        ('[influx]\nversion = 2\ntoken = "hunter2"', "needs token and org"),
        ('[influx]\nversion = 3\ntoken = "hunter2\\n"', "a line end"),
        ("[retention]\nraw_day = 1", "Did you mean 'raw_days'"),
        ('ingest_only = true\nname = "w"', "needs share_group"),
        ('ingest_only = true\nshare_group = "g"\n[influx]', "a name of its own"),
        ('share_group = "g"', r"needs \[influx\]"),
    ],
)
def test_a_bad_setting_is_named_and_no_secret_is_echoed(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        loaded(tmp_path, text)
    assert "hunter2" not in str(refusal.value)


def test_plain_http_can_be_allowed_by_name(tmp_path):
    assert loaded(tmp_path, '[http]\nhost = "0.0.0.0"\nallow_plaintext = true').http.host == "0.0.0.0"
