"""Estimates as CSV, the same from a file and from the history."""

import csv
from collections.abc import Iterable, Mapping
from typing import Any, TextIO

COLUMNS = (
    "time",
    "end_index",
    "detected",
    "aoa_deg",
    "bearing_deg",
    "std_deg",
    "mse_deg2",
    "ci95_low_deg",
    "ci95_high_deg",
    "ci95_total_low_deg",
    "ci95_total_high_deg",
    "omega",
    "snr_db",
    "fit",
    "dependence",
    "snapshots",
    "effective_snapshots",
    "other_sources_deg",
    "method",
    "warnings",
)


class CsvWriter:
    """Writes a header, then a row for each estimate. What is null is an empty cell."""

    def __init__(self, file: TextIO, leading: Iterable[str] = ()) -> None:
        self._writer = csv.DictWriter(file, [*leading, *COLUMNS], extrasaction="ignore")
        self._writer.writeheader()

    def write(self, estimate: Mapping[str, Any]) -> None:
        row = {**estimate, "warnings": " ".join(estimate["warnings"])}
        for name in ("ci95", "ci95_total"):
            row[f"{name}_low_deg"], row[f"{name}_high_deg"] = estimate[f"{name}_deg"] or (None, None)
        row = {name: _as_text(value) for name, value in row.items()}
        row["other_sources_deg"] = " ".join(f"{source['aoa_deg']:.4f}" for source in estimate["sources"][1:])
        self._writer.writerow(row)


def _as_text(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value
