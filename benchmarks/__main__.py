"""Print the table of ratios: `python -m benchmarks [NAME ...]`."""

import sys

from threadpoolctl import threadpool_limits

from . import conditioning, endurance, estimates, file_memory, kernels, kraken, outputs, scanning, serving

USUAL = {
    "update": kernels.update,
    "estimate": estimates.estimate,
    "antennas": estimates.antennas,
    "methods": estimates.methods,
    "windows": kernels.windows,
    "throughput": serving.throughput,
    "rest": serving.rest,
    "streams": serving.streams,
    "latency": serving.latency,
    "start": serving.start,
    "cores": serving.cores,
    "filter": conditioning.channel_filter,
    "kraken": kraken.over_zeromq,
    "kraken-direct": kraken.direct,
    "scan": scanning.scanner,
    "live-scan": scanning.live,
    "second-core": scanning.second_core,
    "blanking": conditioning.blanking,
}
LONG = {
    "files": file_memory.file_memory,
    "crashes": outputs.crashes,
    "outputs": outputs.outputs,
    "overload": endurance.overload,
    "soak": endurance.soak,
}
BENCHMARKS = USUAL | LONG

if __name__ == "__main__":
    names = sys.argv[1:] or list(USUAL)
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"no benchmark is called {min(unknown)}: choose from {', '.join(BENCHMARKS)}")
    print("| Work | Against | Measured | Detail |\n|---|---|---|---|")
    with threadpool_limits(1):
        for name in names:
            for row in BENCHMARKS[name]():
                print("|", " | ".join(row), "|", flush=True)
