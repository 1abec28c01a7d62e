"""Power cuts. The guest mounts its own dirty disk after each."""

import random
from collections import defaultdict
from itertools import pairwise

from board.commissioning import check_level, check_sandbox


def cut_and_recover(bench):
    """Every second boot has no Landlock, as on Raspberry Pi OS, and the sound cards swap their numbers at each."""
    machine, boot = bench.machine, bench.status()["boot"]
    landlock = machine.boots % 2 == 0
    machine.cut_power()
    machine.power_on(landlock)
    assert "recovery complete" in machine.run("dmesg | grep EXT4")
    assert ("landlock" in machine.run("cat /sys/kernel/security/lsm")) == landlock
    bench.wait_for_restart(boot)
    check_level(bench)
    check_sandbox(bench)


def cuts_in_service(bench, count=6):
    """Half of them come while the link is down, so that the outbox holds the only copy of some records."""
    chance, spooled = random.Random(0), 0
    for number in range(count):
        if number % 2:
            bench.machine.run("ip link set eth0 down")
        bench.machine.run(f"sleep {chance.uniform(5, 9):.2f}")
        boot = bench.status()["boot"]
        stored = _ticks_of(bench, boot)
        cut_and_recover(bench)
        if number % 2:
            late = _ticks_of(bench, boot) - stored
            assert late >= 2, "a tick comes every 2 s, and the link was down for 5 s or more"
            spooled += late
    return f"{count} cuts; {spooled} records that only the outbox held arrived after them"


def _ticks_of(bench, boot):
    return sum(event["boot"] == boot for event in bench.events("tick"))


def nothing_is_lost(bench):
    """The ticks of each run of the agent, as they were stored, have no hole and no repeat."""
    runs = defaultdict(list)
    for event in bench.events("tick"):
        runs[event["boot"]].append(event["fields"]["end_sample"])
    for boot, ends in runs.items():
        assert {later - earlier for earlier, later in pairwise(sorted(ends))} <= {100}, (boot, sorted(ends))
    assert "EXT4-fs error" not in bench.machine.run("dmesg")
    return f"{sum(map(len, runs.values()))} ticks of {len(runs)} runs, each stored once and with none left out"
