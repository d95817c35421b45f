"""Check a GPU against the CPU, time it against all cores, and write one Markdown report."""

import argparse
import importlib.util
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.hardware.report import is_passed, markdown
from benchmarks.hardware.rows import FAILED, Row
from benchmarks.hardware.sections import CORES, MACHINE, PARITY, SECTIONS, SPEED
from harness import emulator

# The whole report ends within eight minutes, and the checks of parity within the first part of it.
_SECONDS, _PARITY_SHARE = 470, 0.55
# The emulator translates each kernel to C++ and compiles that, the first time that it meets it.
_EMULATED_SECONDS = 3000
# Each process has a CUDA context, of some hundreds of MiB.
_MOST_PROCESSES = 8


def run_part(name: str, part: int, quick: bool, seconds: float) -> list[Row]:
    """Run one part of a section in a new process, and keep the rows that it finishes in time."""
    command = [sys.executable, "-m", "benchmarks.hardware.sections", name, str(part)]
    # JAX would otherwise take most of the device's memory for itself.
    environment = os.environ | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    try:
        process = subprocess.run(
            [*command, "quick" if quick else "full"],
            capture_output=True,
            env=environment,
            timeout=max(seconds, 0.1),
        )
        output, problem = process.stdout, None
        if process.returncode:
            last_words = process.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            problem = f"The process ended with the status {process.returncode}. {last_words}"
    except subprocess.TimeoutExpired as expired:
        output = expired.stdout or b""
        problem = (
            f"It did not finish within {expired.timeout:.0f} s. Compiled kernels are kept, so a "
            f"second run gets further: ./run hardware --only {name}"
        )
    lines = (
        line for line in output.splitlines() if line.startswith(b'["') and line.endswith(b"]]")
    )
    rows = [Row(label, verdict, tuple(cells)) for label, verdict, cells in map(json.loads, lines)]
    rows += [Row("The rest of this section", FAILED, (problem,))] if problem else []
    print(f"{name}: {'passed' if is_passed(rows) else 'FAILED'}", file=sys.stderr, flush=True)
    return rows


def run_sections(names: list[str], quick: bool, seconds: float) -> dict[str, list[Row]]:
    """The checks of parity run side by side. The timings follow, one at a time."""
    start, timings = time.monotonic(), [name for name in SPEED if name in names]
    parity_end = start + seconds * (_PARITY_SHARE if timings else 1)
    checks = [name for name in MACHINE | PARITY if name in names]
    parts = [(name, part) for name in checks for part in range(len(SECTIONS[name].parts))]
    found: dict[str, list[Row]] = {name: [] for name in checks}
    with ThreadPoolExecutor(min(CORES, _MOST_PROCESSES)) as pool:
        finished = pool.map(
            lambda part: run_part(*part, quick, parity_end - time.monotonic()), parts
        )
        for (name, _), rows in zip(parts, finished, strict=True):
            found[name] += rows
    for done, name in enumerate(timings):
        share = (start + seconds - time.monotonic()) / (len(timings) - done)
        found[name] = run_part(name, 0, quick, share)
    return found


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run hardware", description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="small sizes, on the emulator if need be"
    )
    parser.add_argument("--only", nargs="+", choices=[*PARITY, *SPEED], help="just these sections")
    parser.add_argument("--output", type=Path, default=Path("hardware-report.md"))
    options = parser.parse_args()
    if importlib.util.find_spec("cupy") is None:
        parser.error("CuPy is not installed.")
    is_emulated = emulator.is_needed()
    if is_emulated and not options.quick:
        parser.error("CuPy finds no GPU. With --quick, the report runs on an emulator instead.")
    try:
        # A path that cannot be written must not cost a whole run.
        options.output.touch()
    except OSError as error:
        parser.error(f"The report cannot be written ({error}). Give another path with --output.")

    names = [*MACHINE, *(options.only or SECTIONS)]
    found = run_sections(names, options.quick, _EMULATED_SECONDS if is_emulated else _SECONDS)
    text = markdown(found, options.quick, is_emulated)
    options.output.write_text(text, encoding="utf-8")
    print(f"{text}\nThis report is in {options.output.resolve()}.")
    return 0 if all(map(is_passed, found.values())) else 1


if __name__ == "__main__":
    sys.exit(main())
