"""The `mtdoa` command: one module for each subcommand."""

import os


def main() -> None:
    # Our matrices are tiny, and idle BLAS threads spin. This must come before NumPy loads.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")

    from clients.cli.app import run

    run()
