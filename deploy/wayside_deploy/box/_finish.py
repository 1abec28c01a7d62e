"""The last step of `install.sh` in a new environment: it takes over the libraries of the box's earlier software."""

import compileall
import re
import sys
from pathlib import Path

from wayside_agent._remote import environment
from wayside_agent._remote.ledger import software_in
from wayside_deploy.box.places import SOFTWARE, STATE


def finish(root: Path, new: Path) -> None:
    """A release need not declare all that it imports, so no library of the earlier software is left behind."""
    old = (root / SOFTWARE.relative_to("/") / "current").resolve()
    if carried := environment.carry_over(old, new, but=environment.libraries_of(new)):
        print(f"Kept {len(carried)} more libraries of the earlier software, for the releases that may use them.")
    # Root must not run what the agent could have written, and another Python's libraries would not load.
    others = [old, *software_in(root / STATE.relative_to("/")).glob("*")]
    found = {info.name.partition("-")[0] for one in others for info in one.glob("lib/*/site-packages/*.dist-info")}
    if lacking := sorted({environment.name_of(name) for name in found} - environment.libraries_of(new).keys()):
        print(
            f"The box had these libraries, which cannot be taken over: {', '.join(lacking)}. "
            "If a release needs one, install again with --library NAME.",
            file=sys.stderr,
        )
    compileall.compile_dir(new / "lib", rx=re.compile(environment.NOT_COMPILED), quiet=2)


if __name__ == "__main__":
    finish(Path(sys.argv[1] or "/"), Path(sys.prefix).resolve())
