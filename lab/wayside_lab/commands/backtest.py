"""Score a criterion on labelled captures, beside the one in use."""

import json
import logging
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from wayside import InputError
from wayside.captures.header import label_name
from wayside.cli import new_app
from wayside.output.text import printable
from wayside.settings import parse_assignments
from wayside_lab.commands import _recordings as flags

app = new_app()

Captures = Annotated[list[Path], typer.Argument(metavar="PATH...", help="Captures, or folders of them.")]
Against = Annotated[str, typer.Option(metavar="LABEL", help="The label under which nothing should be detected.")]
Automatic = Annotated[bool, typer.Option(help="Also use the labels that the relay and other sensors proposed.")]
Jobs = Annotated[int | None, typer.Option(metavar="N", min=1, help="Processes to use. [default: one a core]")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
_DETECTS = "KIND[.FIELD=VALUE]"


@app.command()
def backtest(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Captures or recordings, or folders of them.")],
    candidate: Annotated[
        str, typer.Option("--candidate", "--criterion", metavar="NAME_OR_PATH", help="The criterion to score.")
    ],
    incumbent: Annotated[str | None, typer.Option(metavar="NAME_OR_PATH", help="The one to compare it with.")] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting of the candidate.")
    ] = None,
    incumbent_set: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="A setting of the incumbent.")
    ] = None,
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,...", help="Try these values, in every combination.")
    ] = None,
    label: Annotated[str, typer.Option(metavar="LABEL", help="What to detect. [default: worked out]")] = "",
    against: Against = "clear",
    detects: Annotated[
        str | None, typer.Option(metavar=_DETECTS, help="The result that counts as the candidate's detection.")
    ] = None,
    incumbent_detects: Annotated[str | None, typer.Option(metavar=_DETECTS, help="The same for the incumbent.")] = None,
    tolerance: Annotated[float, typer.Option(metavar="SECONDS", help="The time allowed to follow a change.")] = 2.0,
    automatic: Automatic = True,
    page: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also plot where they differ.")] = None,
    as_json: AsJson = False,
    jobs: Jobs = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    labels: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="The labels of the PATHs, which are then one recording.")
    ] = None,
    channel: flags.Channel = None,
    full_scale: flags.FullScale = None,
    rate: flags.Rate = None,
    spacing: flags.Spacing = None,
    relay: flags.Relay = None,
    timezone: flags.Timezone = None,
    start: flags.Start = None,
) -> None:
    """Run a candidate and the incumbent over labelled captures, and count hits, misses and false alarms."""
    from rich.console import Console
    from rich.progress import Progress
    from rich.table import Table

    from wayside_lab._analysis import expected_signal
    from wayside_lab._packing import as_captures
    from wayside_lab.backtest import contest, summary
    from wayside_lab.backtest.corpus import open_corpus, require_labels
    from wayside_lab.backtest.detection import Detection
    from wayside_lab.backtest.replay import Entrant
    from wayside_lab.backtest.scoring import Question

    logging.basicConfig(format="wayside: %(message)s", level=logging.WARNING)
    if not 0 <= tolerance < float("inf"):
        raise InputError("--tolerance must be a number of seconds from 0")
    if page is not None and not page.parent.is_dir():
        raise InputError(f"--page {page}: there is no folder {page.parent}")
    if incumbent is None and (incumbent_set or incumbent_detects):
        raise InputError("--incumbent-set and --incumbent-detects need --incumbent")
    entrant = Entrant(candidate, parse_assignments(settings or []))
    described = flags.described(full_scale, rate, spacing, relay, channel, timezone, start)
    with as_captures(paths, described, labels, expected_signal(entrant.criterion)) as files:
        captures = open_corpus(files, (entrant.criterion.signal, *entrant.criterion.other_signals), automatic)
        question = Question(label_name(label), label_name(against), tolerance)
        require_labels(captures, *filter(None, [question.label, question.against if against != "clear" else ""]))
        with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as progress:
            task = progress.add_task("back-test", total=len(captures))
            result = contest.backtest(
                captures,
                entrant,
                Entrant(incumbent, parse_assignments(incumbent_set or [])) if incumbent else None,
                question=question,
                sweep=dict(map(_swept, sweep or [])),
                detections=(
                    Detection.parse(detects) if detects else None,
                    Detection.parse(incumbent_detects) if incumbent_detects else None,
                ),
                jobs=jobs,
                scheduler=scheduler,
                on_capture=lambda: progress.advance(task),
            )
        if as_json:
            print(json.dumps(summary.as_json(result), indent=2))
        else:
            table = Table(*summary.COLUMNS, box=None, padding=(0, 2, 0, 0))
            for row in summary.rows(result):
                table.add_row(*map(printable, row))
            console = Console(highlight=False, markup=False, emoji=False, width=None if sys.stdout.isatty() else 200)
            console.print(summary.heading(result), "", table, "", *map(printable, summary.remarks(result)), sep="\n")
        if page is not None:
            from wayside_lab.backtest.page import write_page

            write_page(result, page)


def _swept(assignment: str) -> tuple[str, list[Any]]:
    """`KEY=A,B,C`, where each is JSON or a bare word, or `KEY=` and one JSON list."""
    key, value = parse_assignments([assignment]).popitem()
    if not isinstance(value, str):
        return key, value if isinstance(value, list) else [value]
    try:
        return key, list(json.loads(f"[{value}]"))
    except ValueError:
        return key, [parse_assignments([f"{key}={word.strip()}"])[key] for word in value.split(",")]
