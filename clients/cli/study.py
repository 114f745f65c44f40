"""mtdoa study"""

import dataclasses
import json
from pathlib import Path
from typing import Annotated

import typer

from clients.cli.display import progress_bar, require_matplotlib

_TRIALS, _QUICK_TRIALS = 400, 10
_TIMING_ROUNDS = 30


def study(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")] = Path("study"),
    quick: Annotated[
        bool, typer.Option("--quick", help=f"A rough look: {_QUICK_TRIALS} trials a point.")
    ] = False,
    trials: Annotated[
        int | None, typer.Option(min=1, show_default=str(_TRIALS), help="Trials a point. The paper has 1000.")
    ] = None,
) -> None:
    """Redraw the paper's four figures and two timing tables with these estimators."""
    require_matplotlib()
    out.mkdir(parents=True, exist_ok=True)

    from clients.study import plots
    from clients.study.problems import PROBLEMS
    from clients.study.trials import panels, steps, timing_table

    trials = trials or (_QUICK_TRIALS if quick else _TRIALS)
    curves = {}
    with progress_bar(True) as progress:
        task = progress.add_task("Simulating", total=sum(steps(problem, trials) for problem in PROBLEMS))
        for problem in PROBLEMS:
            progress.update(task, description=f"{problem.title}, {problem.noise_name}")
            figure = panels(problem, trials, lambda: progress.advance(task))
            plots.draw(problem, figure, trials, out / f"{problem.name}.png")
            curves[problem.name] = [dataclasses.asdict(panel) for panel in figure]
        progress.update(task, description="Timing")
        rounds = min(trials, _TIMING_ROUNDS)
        tables = "\n\n".join(timing_table(pair, rounds) for pair in (PROBLEMS[:2], PROBLEMS[2:]))

    # JSON has no infinity, which is the asymptotic MSE of unweighted data in t noise.
    finite = json.loads(json.dumps(curves), parse_constant=lambda _: None)
    (out / "curves.json").write_text(
        json.dumps({"v": 1, "trials": trials, "figures": finite}), encoding="utf-8"
    )
    (out / "timing.md").write_text(tables + "\n", encoding="utf-8")
    print(f"{tables}\n\nWrote {len(curves)} figures, curves.json and timing.md to {out}")
