"""How long the command takes to answer --help, beside importing libpysal.

python benchmarks/startup.py
"""

import statistics
import subprocess
import sys

from measure import timed


def seconds(*arguments):
    command = [sys.executable, *arguments]
    return timed(lambda: subprocess.run(command, check=True, capture_output=True))[0]


if __name__ == "__main__":
    ratios = [
        seconds("-m", "pysal_aniso", "--help") / seconds("-c", "import libpysal")
        for _ in range(5)
    ]
    print(
        f"--help over import libpysal: {statistics.median(ratios):.3f}"
        f" ({min(ratios):.3f} to {max(ratios):.3f}); target 0.2"
    )
