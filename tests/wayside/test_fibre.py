import pytest

from wayside import InputError
from wayside.families.das.geometry import TiePoints

POINTS = [(0, 12500.5), (100, 11500.5), (110, 11500.5), (1200, 600)]


def read(tmp_path, content):
    (tmp_path / "ties.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return TiePoints.read(tmp_path / "ties.csv")


@pytest.mark.parametrize(
    "content",
    [
        "channel,chainage_m\n0,12500.5\n100,11500.5\n110,11500.5\n1200,600\n",
        "\ufeffChannel;Chainage (m);Note\r\n0;12500,5;hut\r\n100;11500,5;loop\r\n110;11500,5;\r\n1200;600;\r\n;;\r\n",
        "Survey of the cable\n\nChainage (km)\tChannel\n0.6\t1200\n11.5005\t110\n11.5005\t100\n12.5005\t0\n".encode(
            "utf-16"
        ),
        'Ch,Chainage [m]\n0,"12,500.5"\n100,"11,500.5"\n110,"11,500.5"\n1200,600.0\n',
    ],
)
def test_a_table_as_spreadsheets_save_it(tmp_path, content):
    assert read(tmp_path, content).points == [pytest.approx(point) for point in POINTS]


def test_a_reversed_cable_with_a_loop_and_channels_beyond_the_last_point():
    chainage_m = TiePoints(points=POINTS).chainage_m(1211, 10)
    assert chainage_m[[50, 100, 105, 110, 1200, 1210]] == pytest.approx([12000.5, *[11500.5] * 3, 600, 500])


def test_the_written_table_reads_back(tmp_path):
    assert read(tmp_path, TiePoints(points=POINTS).as_csv()).points == POINTS


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0,100\n", "at least two tie points"),
        ("-1,100\n5,150\n", "line 2.*channels count from 0"),
        ("0,100\n5,150\n5,160\n", "line 4.*channel 5 is at both 150 m and 160 m"),
        ("0,100\n5,soon\n9,190\n", "line 3.*soon"),
    ],
)
def test_a_fault_names_its_line(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, "channel,chainage_m\n" + rows)


def test_kilometres_under_a_heading_of_metres_are_refused():
    with pytest.raises(InputError, match="Check the chainages and their unit"):
        TiePoints(points=[(0, 12.5), (100, 13.5)]).chainage_m(101, 10)
