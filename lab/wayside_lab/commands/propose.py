"""Search labelled captures for a new criterion."""

import json
import logging
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from wayside import InputError, family
from wayside.captures.header import label_name
from wayside.cli import new_app
from wayside.family import check_signal
from wayside_lab.commands.backtest import Against, AsJson, Automatic, Captures, Jobs

app = new_app()


@app.command()
def propose(
    paths: Captures,
    label: Annotated[str, typer.Option(metavar="LABEL", help="What to detect. [default: worked out]")] = "",
    against: Against = "clear",
    name: Annotated[str, typer.Option(help="The new criterion's name.")] = "proposed",
    out: Annotated[Path | None, typer.Option(metavar="FOLDER", help="[default: NAME]")] = None,
    signal: Annotated[str | None, typer.Option(help="Use only the captures of this kind of signal.")] = None,
    automatic: Automatic = True,
    as_json: AsJson = False,
    jobs: Jobs = None,
) -> None:
    """Find the band, harmonic or ratio that best separates two labels, and write it as a criterion.

    If nothing holds on captures that it was not fitted on, it says so and writes nothing.
    """
    from wayside_lab.backtest.corpus import label_names, open_corpus, require_labels
    from wayside_lab.backtest.scoring import likely_label
    from wayside_lab.propose.measuring import measure
    from wayside_lab.propose.search import LEAST_ACCURACY, MOST_CHANCE, search
    from wayside_lab.propose.writing import write_proposal
    from wayside_lab.scaffold.writing import check_free, check_name

    logging.basicConfig(format="wayside: %(message)s", level=logging.WARNING)
    folder, against = out or Path(name), label_name(against)
    check_name(name)
    check_free(folder)
    if signal is not None:
        check_signal(signal)
    captures = open_corpus(paths, [signal] if signal else [], automatic)
    signals = {signal} if signal else {capture.stream.signal for capture in captures} - {None}
    if len(signals) != 1:
        raise InputError(
            f"say with --signal which kind of signal to use: {', '.join(sorted(map(str, signals)) or family.signals())}"
        )
    label = label_name(label) or likely_label(label_names(captures) - {against}, [])
    require_labels(captures, label, against)
    measured = measure(captures, label, against, jobs)
    finding = search(measured, label, against)
    if finding.is_real:
        write_proposal(folder, name, str(signals.pop()), label, measured, finding)
    if as_json:
        about = {"found": finding.is_real, "label": label, "against": against, "captures": len(captures)}
        print(json.dumps({**about, **asdict(finding), "folder": str(folder) if finding.is_real else None}, indent=2))
        return
    print(f"{label} against {against}: {finding.tried} measures tried on {len(captures)} captures.")
    print(f"Right on held-out captures: {finding.held_out_accuracy:.1%} (a guess: 50%; needed: {LEAST_ACCURACY:.0%}).")
    print(f"Chance of as good a fit to shuffled labels: {finding.chance:.2g} (at most {MOST_CHANCE:g} is allowed).\n")
    if not finding.is_real:
        hint = " More captures may settle it." if finding.held_out_accuracy >= LEAST_ACCURACY else ""
        print(f"Found nothing that separates these labels, and wrote nothing.{hint}")
        return
    print("right   margin    rule")
    for rule in finding.rules:
        print(f"{rule.accuracy:<8.1%}{f'{rule.margin_db:.1f} dB':<10}{rule}")
    print(f"\nWrote the first as {folder}. Back-test it on captures that the search has not seen.")
