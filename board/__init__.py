"""A virtual board: Debian 12 under QEMU, on which the real installer, unit and drivers run. See docs/board.md.

It loads no module and installs no unit on your machine. The kernel, the bare system and the ARM libraries are built
once, into `~/.cache/wayside-board` or the folder in `WAYSIDE_BOARD_CACHE`. When a step fails, the board's disk and
the logs are kept, in the folder that it names.

What must hold:

- install, enrol, calibrate, `doctor`: The manual's steps work. The full scale is right to 0.2%, and no check fails.
- sound card: A tone of 700 mV is read to 2%. A second card carries another tone, and the two swap their numbers at
  each boot.
- GPIO: A relay's line raises and ends an alarm.
- IIO: The converter's voltage is right, and its trigger runs at the rate that the config asks for.
- a released criterion: It reads its own file, but not the box's key or config. Every second boot has no Landlock.
- watchdog: systemd restarts an agent that has been stopped.
- a change of config: A good one stays. With one that names no card, the box goes back.
- an upgrade: A good one stays, and a criterion uses its new library. After one that cannot start, the old software
  returns.
- ten power cuts: Four come during an upgrade, which still ends well, and three while the link is down. The guest
  mounts its own dirty disk each time. No numbered record is left out or stored twice.
- aarch64: `analyse` gives the same results on the aarch64 wheels as on this machine, for criteria of every family.

What is simulated:

- The kernel is Debian's, not Raspberry Pi OS's. The cards are `snd-aloop`, the relay is `gpio-sim`, and the converter
  is `iio_dummy` with a timer as its trigger.
- Mosquitto, InfluxDB and the supervisor run on your machine's loopback. The guest can reach their two ports, and
  nothing else.
- The installer's first step, in which pip unpacks the wheels, runs in a chroot to save time. Upgrades run pip on the
  board.
- A power cut kills QEMU. That loses what the guest had not written, but it tears and reorders no write, as a real SD
  card can.
- The guest's time counts instructions while it computes, so the board says nothing about speed.
"""
