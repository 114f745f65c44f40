"""`python -m benchmarks.reference {store,compare,move} AREA`"""

import argparse
import json
import multiprocessing
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits

import dsp

from .outcome import Outcome, differences

AREAS = ("narrow", "turning", "scan", "wide", "tracks", "fixes")
_inputs = {}  # Each forked run inherits them.


def _cases(area, folder):
    """The inputs are kept, since they take longer to make than to estimate."""
    if not (path := folder / f"{area}.pickle").exists():
        path.write_bytes(pickle.dumps(import_module(f".{area}", __package__).cases()))
    return pickle.loads(path.read_bytes())


def _moved(value, factor):
    """A share near 1 moves by what it lacks of 1."""
    if isinstance(value, tuple):
        return tuple(_moved(each, factor) for each in value)
    if isinstance(value, int):
        return max(round(value * factor), 1)
    return 1 - (1 - value) * factor if isinstance(value, float) and 0.5 < value < 1 else value * factor


def _run(area, constant=None, factor=1):
    if constant:
        module, name = constant.rsplit(".", 1)
        old = getattr(import_module(f"dsp.{module}"), name)
        for key, each in list(sys.modules.items()):  # Those that imported it have a name of their own for it.
            is_user = key == f"dsp.{module}" or (key.startswith("dsp.") and not name.startswith("_"))
            if is_user and getattr(each, name, None) is old:
                setattr(each, name, _moved(old, factor))
    return import_module(f".{area}", __package__).outcomes(_inputs[area])


def _run_apart(*arguments):
    """In a process of its own, so that no cache keeps what another value gave."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(_run, *arguments).result()


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reference")
    parser.add_argument("action", choices=("store", "compare", "move"))
    parser.add_argument("area", choices=AREAS)
    parser.add_argument(
        "constants", nargs="*", help="to halve and double, as in _estimators.candidates.MIN_EFFECTIVE"
    )
    parser.add_argument("--folder", type=Path, default=Path("build/reference"))
    arguments = parser.parse_args()
    area, stored = arguments.area, arguments.folder / f"{arguments.area}.json"
    arguments.folder.mkdir(parents=True, exist_ok=True)
    dsp.warm_up()
    _inputs[area] = _cases(area, arguments.folder)
    now = _run_apart(area)
    if arguments.action == "store":
        stored.write_text(json.dumps(now, default=lambda number: number.item()))
        print(f"Stored {len(now)} outcomes, of which {sum(each.is_right for each in now)} are right.")
    elif arguments.action == "compare":
        changed, lines = differences([Outcome(*each) for each in json.loads(stored.read_text())], now)
        print(*lines, f"{changed} of {len(now)} verdicts have changed.", sep="\n")
    for constant in arguments.constants:
        for factor in (0.5, 2):
            try:
                changed, lines = differences(now, _run_apart(area, constant, factor))
            except Exception as error:  # That is a finding too.
                changed, lines = len(now), [repr(error)]
            print(f"{constant} ×{factor}: {changed} verdicts, {len(lines)} scenes", flush=True)
            print("".join(f"    {line}\n" for line in lines[:3]), end="", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
