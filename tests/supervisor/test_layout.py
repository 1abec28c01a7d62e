import pytest

from tests.commands import wayside
from wayside.errors import InputError
from wayside_supervisor.site.layout import read_layout

SITE = """
name = "Süd"
[[line]]
name = "Main"
[[line.circuit]]
name = "T2"
box = "b1"
channel = 1
from_m = 300
to_m = 700
[[line.circuit]]
name = "T1"
box = "b1"
from_m = 0
to_m = 300
[[line.circuit]]
name = "T9"
box = "b2"
from_m = 2000
to_m = 2300
"""


def read(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "site.toml"
    path.write_bytes(text.encode(encoding))
    return read_layout(path)


def test_circuits_are_neighbours_by_chainage_and_only_where_they_meet(tmp_path):
    (line,) = read(tmp_path, SITE).line
    assert [circuit.name for circuit in line.circuit] == ["T1", "T2", "T9"]
    assert [line.neighbour(index, 1) for index in range(3)] == [1, None, None]
    assert [line.neighbour(index, -1) for index in range(3)] == [None, 0, None]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_a_windows_editor_reads_the_same(tmp_path, encoding):
    assert read(tmp_path, SITE.replace("\n", "\r\n"), encoding) == read(tmp_path, SITE)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("to_m = 700", "to_m = 200", "'T2' has to_m = 200, which must be above from_m = 300"),
        ("from_m = 300", "from_m = 100", "'T1' and 'T2' overlap by 200 m"),
        ("channel = 1", "channel = 0", "'T1' and 'T2' are the same input of box 'b1'"),
        ('"T9"', '"T1"', "2 sensors of line 'Main' are named 'T1'"),
        ("channel", "chanel", "Did you mean 'channel'"),
        ("to_m = 700", "to_m = nan", "to_m: it must be a finite number"),
        ("[[line]]", "[[line]", "not valid TOML"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=f"site.toml: .*{cause}"):
        read(tmp_path, SITE.replace(old, new))


def test_the_command_prints_a_layout_as_it_is_understood(tmp_path):
    read(tmp_path, SITE)
    done = wayside("alarms", "check-layout", tmp_path / "site.toml")
    assert done.stdout.splitlines()[2].split() == ["Main", "circuit", "T2", "300", "700", "b1", "1"]
