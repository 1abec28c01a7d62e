"""python -m benchmarks.study_combining [--seed N] [--hours N] [--whole]

It takes about six minutes. `--whole` also samples the empty line between trains, and takes about five times as long.
"""

import argparse
from collections import Counter

from benchmarks.measure import OUT, report
from benchmarks.study_combining import scoring
from benchmarks.study_combining.day import Day, draw_day
from benchmarks.study_combining.delivery import evidence
from benchmarks.study_combining.sensing import Record, sense
from tests.supervisor.alarms.desk import EPOCH_S

SURVEYED = {"margin_m": 12.0, "skew_s": 0.25}
"""A fibre's settings where it has been tied to the track and all clocks are disciplined. Chosen on seed 1."""


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--seed", type=int, default=2028, help="1 and 2027 were used in development")
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--whole", action="store_true")
    options = parser.parse_known_args()[0]
    day = draw_day(options.seed, options.hours, options.whole)
    publish(day, sense(day))


def publish(day: Day, records: list[Record]) -> None:
    losses = scoring.true_losses(day)
    incidents = scoring.incidents(losses)
    units = {
        "incidents": incidents,
        "of those, train shown by no circuit": [group for group in incidents if any(loss.vanished for loss in group)],
        "losses, circuit by circuit": [[loss] for loss in losses],
    }
    runs = {"default settings": evidence(day, records), "surveyed fibre": evidence(day, records, **SURVEYED)}
    claims = {
        "`shunt-loss` alone": scoring.claims_of_criterion(records, "shunt-loss"),
        "`third-harmonic` alone": scoring.claims_of_criterion(records, "third-harmonic"),
        "`coherent-harmonic` alone": scoring.claims_of_criterion(records, "coherent-harmonic"),
        "the receiver's `passage` record alone": scoring.claims_of_criterion(records, "track-circuit"),
        "order of circuits": scoring.claims_of_alarms(runs["default settings"], "order"),
        "circuit against fibre": scoring.claims_of_alarms(runs["default settings"], "fibre"),
        **{f"combined, {name}": scoring.claims_of_alarms(rows) for name, rows in runs.items()},
    }
    judged = {name: scoring.judge(losses, made) for name, made in claims.items()}

    def found(finder: str, unit: str) -> int:
        return sum(not judged[finder][0].isdisjoint(group) for group in units[unit])

    def share(finder: str, unit: str) -> str:
        return f"{found(finder, unit)} ({found(finder, unit) / max(len(units[unit]), 1):.1%})"

    lines = [
        f"| found by (simulated) | {' | '.join(f'{name} ({len(groups)})' for name, groups in units.items())} | false |",
        "|---" * (len(units) + 2) + "|",
        *(f"| {name} | {' | '.join(share(name, unit) for unit in units)} | {judged[name][1]} |" for name in claims),
        "",
        f"{len(day.slots)} trains, {day.slots[-1].to_s / 3600:.1f} h of samples, seed {day.seed}.",
    ]
    for name, rows in runs.items():
        missed = [loss for loss in losses if loss not in judged[f"combined, {name}"][0]]
        longest_m = max((loss.lasted_s * abs(loss.slot.run.speed_kmh) / 3.6 for loss in missed), default=0)
        other = Counter(f"{row['standing']} {row['condition']}" for row in rows)
        lines.append(f"With {name}: {len(missed)} missed, the longest over {longest_m:.0f} m. Evidence: {dict(other)}.")
    OUT.mkdir(exist_ok=True)
    (OUT / "combining.md").write_text("\n".join(lines) + "\n")
    print("\n".join(lines), end="\n\n")

    ordinary = sum(map(day.is_clean, day.slots))
    for name, rows in runs.items():
        for unit in ("incidents", "losses, circuit by circuit"):
            met = found(f"combined, {name}", unit) >= 0.99 * len(units[unit]) > 0
            baseline = f"coherent-harmonic alone {share('`coherent-harmonic` alone', unit)}"
            report(f"combining finds {unit}, {name}", share(f"combined, {name}", unit), baseline, "99%", met)
        raised = sum(day.is_clean(scoring.slot_at(day, row["start_s"] - EPOCH_S)) for row in rows)
        baseline = f"{len(rows) - raised} pieces of evidence for {len(day.slots) - ordinary} trains in hours with film"
        report(f"alarms for {ordinary} ordinary trains, {name}", str(raised), baseline, "0", raised == 0 < ordinary)


if __name__ == "__main__":
    main()
