"""Which of a file's named arrays hold the samples, and how several of them join."""

import fnmatch
import math
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace

from clients.files.hints import Hints
from clients.files.iq import doubt, named_pairs
from clients.files.joining import end_to_end, natural_order, side_by_side
from clients.files.matrix import Matrix, from_parts, open_matrix
from clients.files.recording import Recording


def chosen_names(names: list[str], wanted: str) -> list[str]:
    """Return what a `--variable` of names and patterns picks, in its order."""
    chosen = []
    for pattern in [wanted] if wanted in names else [each.strip() for each in wanted.split(",")]:
        matches = [name for name in names if name == pattern or fnmatch.fnmatchcase(name, pattern)]
        if not matches:
            raise ValueError(f"--variable {pattern!a} is not among what can be read: {listing(names)}")
        chosen += sorted(matches, key=natural_order)
    return chosen


def listing(items: list[str]) -> str:
    shown = ", ".join(ascii(item[:80])[1:-1] for item in items[:6]) or "nothing"
    return shown + (f" and {len(items) - 6} more" if len(items) > 6 else "")


def open_variables(variables: Mapping[str, Matrix], hints: Hints) -> Recording:
    """Open the chosen variables, or the only likely one. Vectors are channels; matrices join in time."""
    names = chosen_names(list(variables), hints.variable) if hints.variable else [_likely(variables, hints)]
    chosen = [(name, variables[name]) for name in names]
    if pairs := _iq_pairs(chosen, hints):
        chosen = [(names[i], from_parts(chosen[i][1], chosen[q][1])) for i, q in pairs]
    parts = [replace(open_matrix(matrix, hints), name=ascii(name)) for name, matrix in chosen]
    recording = side_by_side(parts) if all(part.sensors == 1 for part in parts) else end_to_end(parts)
    if hints.iq and not hints.iq_layout and not pairs and _could_be_parts([each for _, each in chosen]):
        return replace(
            recording, notes=(*recording.notes, doubt("the two variables could be I and Q", "halves"))
        )
    if hints.variable:
        return recording
    others = [name for name, each in variables.items() if each.long_axes and name != names[0]]
    advice = f" --variable chooses another: {listing(others)}." if others else ""
    taken = f"The samples are taken from {_described(names, variables)}.{advice}"
    return replace(recording, notes=(taken, *recording.notes))


def _iq_pairs(chosen: list[tuple[str, Matrix]], hints: Hints) -> list[tuple[int, int]] | None:
    """Return the variables of I and of Q, where those are apart."""
    if hints.iq is False or any(matrix.is_complex for _, matrix in chosen):
        return None
    # With --iq, a name such as take_i or rx_i_q need not mean one part.
    with suppress(ValueError) if hints.iq else nullcontext():
        if pairs := named_pairs([name for name, _ in chosen]):
            return pairs
    half, odd = divmod(len(chosen), 2)
    if hints.iq_layout == "halves" and not odd:
        return [(at, half + at) for at in range(half)]
    return None


def _could_be_parts(matrices: list[Matrix]) -> bool:
    """Tell whether these could be every sensor's I, and every sensor's Q."""
    if len(matrices) != 2 or any(each.is_complex for each in matrices):
        return False
    return matrices[0].shape == matrices[1].shape and len(matrices[0].long_axes) > 1


def _likely(variables: Mapping[str, Matrix], hints: Hints) -> str:
    arrays = {name: each for name, each in variables.items() if each.long_axes and 0 not in each.shape}
    if not arrays:
        raise ValueError("it holds no array of numbers (cells, structs and Python objects are never loaded)")
    rank = {name: (each.is_complex, len(each.long_axes) > 1) for name, each in arrays.items()}
    best = max(rank.values())
    names = [name for name in arrays if rank[name] == best]
    if best[0]:  # A complex array may be only a table, such as of steering vectors, beside real samples.
        size = max(math.prod(arrays[name].shape) for name in names)
        real = [name for name in arrays if rank[name] == (False, True)]
        larger = [name for name in real if math.prod(arrays[name].shape) > size]
        names = names + larger if hints.iq is None else larger or names
    if len(names) > 1:
        axis = ", and the sensors' axis with --sensor-axis" if len(arrays[names[0]].long_axes) > 2 else ""
        raise ValueError(
            f"it holds {len(names)} arrays that could be the samples: choose with --variable NAME, "
            f"or several as a,b or 'x_*'{axis}. They are {_described(names, arrays)}"
        )
    return names[0]


def _described(names: list[str], variables: Mapping[str, Matrix]) -> str:
    return listing([f"{name} {variables[name].shape}" for name in names])
