"""The two drivers, on a real UDP socket and a pseudo-terminal. The FPGA is played by the tests."""

import os
import socket
import threading

import numpy as np
import pytest

from tests.criteria.barrier.runs import holds, raised, records, simulated, states
from tests.servers import free_port
from wayside import Gap, InputError
from wayside.errors import SensorError
from wayside_agent.engine import Engine
from wayside_criteria.barrier.ir_barrier import IrBarrier
from wayside_drivers.barrier.frames import Frame
from wayside_drivers.barrier.serial_line import SerialPeaks
from wayside_drivers.barrier.udp import UdpPeaks


def frame(counter, receivers=6):
    return Frame(counter, 0, np.full((5, receivers), counter % 1000, dtype=np.int16)).encode()


@pytest.fixture(params=["serial", "udp"])
def link(request):
    """An open driver, its stream, and a function that sends to it."""
    if request.param == "serial":
        ours, theirs = os.openpty()
        driver = SerialPeaks(SerialPeaks.Settings(receivers=6, port=os.ttyname(theirs), stall_s=30))
        yield driver, driver.open(), lambda data: os.write(ours, data)
        os.close(ours)
        os.close(theirs)
    else:
        driver = UdpPeaks(UdpPeaks.Settings(receivers=6, listen="127.0.0.1", port=free_port(), stall_s=30))
        with socket.socket(type=socket.SOCK_DGRAM) as fpga:
            yield driver, driver.open(), lambda data: fpga.sendto(data, ("127.0.0.1", driver.settings.port))
    driver.close()


def test_lost_damaged_repeated_and_wrapping_frames(link):
    driver, _, send = link
    for data in (frame(2**32 - 1), frame(0), frame(0), frame(1)[:-1] + b"?", frame(3), frame(2), frame(4), frame(5)):
        send(data)
    items = driver.blocks(3)
    before, gap, after = next(items), next(items), next(items)
    assert before.samples[:, 0].tolist() == [295, 0]
    assert gap == Gap(2, "frames were lost or damaged: 2")
    assert (after.first_sample, after.samples[:, 0].tolist()) == (4, [3, 4, 5])


def test_a_restarted_fpga_is_a_short_gap(link):
    driver, _, send = link
    send(frame(5000) + frame(0))
    items = driver.blocks(1)
    _, gap, after = next(items), next(items), next(items)
    assert gap == Gap(1, "the FPGA's counter started again")
    assert 1 < after.first_sample < 100_000


@pytest.mark.parametrize(("data", "message"), [(b"", "nothing new came"), (b"?" * 9, "9 bytes came")])
def test_a_stall_is_explained_and_loses_nothing(link, data, message):
    driver, _, send = link
    driver.settings.stall_s = 0.5
    send(frame(1))
    items = driver.blocks(10)
    send(data)
    assert len(next(items)) == 1
    with pytest.raises(SensorError, match=message):
        next(items)


def test_the_wrong_number_of_receivers(link):
    driver, _, send = link
    send(frame(1, 9))
    with pytest.raises(InputError, match="receivers is 6, but the FPGA sends 9"):
        next(driver.blocks(1))


def test_an_obstacle_is_found_through_the_link(link):
    driver, stream, send = link
    _, block = simulated(0.3, receivers=6, objects=[{"along_m": 0.6, "across_m": 7, "at_s": 0.1}])
    words = np.rint(block.samples * 4).astype(np.int16).reshape(-1, 5, 6)
    fpga = threading.Thread(target=lambda: [send(Frame(n, 0, one).encode()) for n, one in enumerate(words)])
    fpga.start()
    found = records(Engine(IrBarrier, {}, stream).feed(next(driver.blocks(len(words)))), stream.rate_hz)
    fpga.join()
    assert states(found) == ["clear", "obstacle"]
    assert holds(raised(found)[0], 0.6, 7)


def test_other_senders_are_ignored():
    driver = UdpPeaks(UdpPeaks.Settings(receivers=6, listen="127.0.0.1", port=free_port(), sender="127.0.0.2"))
    driver.open()
    for counter, address in ((1, "127.0.0.1"), (2, "127.0.0.2")):
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.bind((address, 0))
            sender.sendto(frame(counter), ("127.0.0.1", driver.settings.port))
    assert next(driver.blocks(1)).samples[0, 0] == 2
    with pytest.raises(SensorError, match="cannot listen"):
        UdpPeaks(driver.settings).open()
    driver.close()


def test_a_line_that_is_too_slow_or_not_there(tmp_path):
    with pytest.raises(InputError, match="need 1984375 baud"):
        SerialPeaks(SerialPeaks.Settings(receivers=100, port="any", baud=115_200)).open()
    with pytest.raises(SensorError, match="missing"):
        SerialPeaks(SerialPeaks.Settings(receivers=4, port=str(tmp_path / "missing"))).open()
