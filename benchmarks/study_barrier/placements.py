"""Cubes dropped at random: how soon they are found, and whether their regions hold them."""

import numpy as np

from benchmarks.measure import report
from benchmarks.study_barrier.trial import LATEST_S, SEED, Record, run
from wayside_drivers.barrier.scene import Thing

RECEIVERS = 16
LENGTH_M, SPAN_M = (RECEIVERS - 1) * 0.25, 14.0


def extent(thing: Thing) -> tuple[np.ndarray, np.ndarray]:
    corners = thing.corners() + np.array([thing.along_m, thing.across_m])
    return corners.min(axis=0), corners.max(axis=0)


def random_cube(rng: np.random.Generator, size_m: float = 0.5, along_m: float | None = None) -> Thing:
    """Wholly between the first and the last receiver. Half are square to the track, which is the worst case."""
    cube = Thing(along_m=0, across_m=0, length_m=size_m, depth_m=size_m, turned_deg=rng.choice([0, rng.uniform(0, 90)]))
    half_m = cube.corners().max()
    place = {
        "along_m": rng.uniform(half_m, LENGTH_M - half_m) if along_m is None else along_m,
        "across_m": rng.uniform(half_m, SPAN_M - half_m),
        "at_s": rng.uniform(0.05, 0.15),
    }
    return cube.model_copy(update=place)


def drop(cube: Thing, rng: np.random.Generator, output: str = "peaks") -> list[Record]:
    sky = [{"visibility_m": np.exp(rng.uniform(np.log(100), np.log(20_000))), "sun": rng.uniform(0, 10)}]
    scene = {"snr_db": rng.uniform(-6, 20), "sky": sky, "seed": int(rng.integers(100, 2**31)), "output": output}
    return run(cube.at_s + 0.16, receivers=RECEIVERS, objects=[cube], **scene).alarms()


def score(count: int, output: str) -> None:
    rng = np.random.default_rng(SEED)
    delays_s, widths_m, outside, vital, called_vital, understated = [], [], 0, 0, 0, 0
    for _ in range(count):
        cube = random_cube(rng)
        alarms, (low, high) = drop(cube, rng, output), extent(cube)
        delays_s.append(alarms[0]["t"] - cube.at_s if alarms else np.inf)
        is_vital = high[1] > SPAN_M / 3 and low[1] < 2 * SPAN_M / 3
        vital, called_vital = vital + is_vital, called_vital + any(alarm["vital"] for alarm in alarms)
        for alarm in alarms:
            least, most = (np.array([alarm[f"along_{end}_m"], alarm[f"across_{end}_m"]]) for end in ("min", "max"))
            outside += not ((least <= low).all() and (high <= most).all())
            understated += is_vital and not alarm["vital"]
            widths_m.append(most - least)
    name, in_time = f"{count} cubes, from {output}", int(np.sum(np.array(delays_s) <= LATEST_S))
    spread = f"{min(delays_s) * 1e3:.1f} to {max(delays_s) * 1e3:.1f} ms"
    report(
        f"{name}, found in time", f"{in_time}, after {spread}", "a hold of 100 ms", "all, by 120 ms", in_time == count
    )
    median, most = np.median(widths_m, axis=0), np.quantile(widths_m, 0.95, axis=0)
    sizes = f"median {median[0]:.2f} × {median[1]:.1f} m, 95% within {most[0]:.2f} × {most[1]:.1f} m"
    report(f"{name}, not wholly in their regions", f"{outside}; regions {sizes}", "14 m across", "0", outside == 0)
    totals = f"{vital} were vital, {called_vital} were called so"
    report(f"{name}, vital but called non-vital", f"{understated}; {totals}", "none", "0", understated == 0)


def limits() -> None:
    rng = np.random.default_rng(SEED)
    for size_m in (0.2, 0.3, 0.4, 0.45, 0.49):
        found = np.mean([bool(drop(random_cube(rng, size_m), rng)) for _ in range(200)])
        print(f"       a cube of {size_m:.2f} m: {found:.1%} of 200 found")
    for inside_m in (-0.1, -0.01, 0.01, 0.1):
        ends_m = (inside_m, LENGTH_M - inside_m)
        found = [np.mean([bool(drop(random_cube(rng, along_m=end_m), rng)) for _ in range(100)]) for end_m in ends_m]
        print(
            f"       centred {inside_m:+.2f} m inside the first, last receiver: {found[0]:.0%}, {found[1]:.0%} of 100"
        )


def main() -> None:
    score(10_000, "peaks")
    score(200, "samples")
    limits()
