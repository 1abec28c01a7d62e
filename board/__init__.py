"""A virtual board: Debian 12 under QEMU, on which the real installer, unit and drivers run. See docs/board.md."""
