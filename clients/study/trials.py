"""The Monte Carlo runs behind each figure, and the timing tables."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from clients.study.problems import OURS, Problem

ASYMPTOTIC = "MT-GQMLE, asymptotic"
REPORTED = "MT-GQMLE, its own estimate"
OMEGA = "ω"
SNR = "SNR, dB"
COUNT = "snapshots"


@dataclass(frozen=True)
class Panel:
    """Curves of MSE against one variable."""

    title: str
    variable: str
    values: list[float]
    mse: dict[str, list[float]]


def steps(problem: Problem, trials: int) -> int:
    """How often `panels` calls `advance`."""
    return trials * (len(problem.snrs_db) + len(problem.counts))


def panels(problem: Problem, trials: int, advance: Callable[[], None]) -> list[Panel]:
    count, snr_db = problem.snapshots, problem.omega_snr_db
    x, omegas = problem.draw(snr_db, count, seed=0), np.geomspace(*problem.omega_range, 30).tolist()
    by_omega = {
        ASYMPTOTIC: [problem.asymptotic_mse(snr_db, count, omega) for omega in omegas],
        REPORTED: [problem.fit(x, omega)[1] for omega in omegas],
    }

    def sweep(scenes: list[tuple[float, int]]) -> dict[str, list[float]]:
        points = [_point(problem, *scene, trials, place, advance) for place, scene in enumerate(scenes)]
        return {name: [point[name] for point in points] for name in points[0]}

    by_snr = sweep([(snr, count) for snr in problem.snrs_db])
    by_count = sweep([(problem.counts_snr_db, each) for each in problem.counts])
    return [
        Panel(f"(a) one draw, N = {count}, {snr_db:g} dB", OMEGA, omegas, by_omega),
        Panel(f"(b) N = {count}", SNR, list(problem.snrs_db), by_snr),
        Panel(f"(c) {problem.counts_snr_db:g} dB", COUNT, list(problem.counts), by_count),
    ]


def _point(
    problem: Problem, snr_db: float, snapshots: int, trials: int, place: int, advance: Callable[[], None]
) -> dict[str, float]:
    """Every estimator's MSE on the same draws, and the two predictions of ours."""
    others = {name: each for name, each in problem.estimators(snr_db).items() if name != OURS}
    errors, omegas = defaultdict(list), []
    for seed in range(place * trials, (place + 1) * trials):
        x = problem.draw(snr_db, snapshots, seed)
        estimate, mse, omega = problem.fit(x)
        omegas.append(omega)
        errors[REPORTED].append(mse)
        errors[OURS].append(problem.squared_error(estimate))
        for name, estimator in others.items():
            errors[name].append(problem.squared_error(estimator(x)))
        advance()
    asymptotic = problem.asymptotic_mse(snr_db, snapshots, sorted(omegas)[trials // 2])
    return {ASYMPTOTIC: asymptotic, **{name: float(np.mean(each)) for name, each in errors.items()}}


def timing_table(problems: Sequence[Problem], rounds: int) -> str:
    """Median milliseconds a call, as Markdown. The estimators take turns, so that load costs them alike."""
    seconds: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for problem in problems:
        estimators = problem.timed()
        for seed in range(rounds):
            x = problem.draw(problem.timing_snr_db, problem.snapshots, seed)
            for name, estimator in estimators.items():
                estimator(x)  # Otherwise each would pay for the caches that the one before it emptied.
                start = time.perf_counter()
                estimator(x)
                seconds[name][problem.name].append(time.perf_counter() - start)
    first = problems[0]
    rows = [
        [f"{first.title}, N = {first.snapshots}, {first.timing_snr_db:g} dB"]
        + [f"{problem.noise_name}, ms" for problem in problems],
        ["---"] * (1 + len(problems)),
    ]
    for name, times in seconds.items():
        label = "GQMLE, through `dsp` (with MSE and checks)" if name == "GQMLE" else name
        rows.append([label, *(f"{1e3 * np.median(each):.3g}" for each in times.values())])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
