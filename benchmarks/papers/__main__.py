"""Regenerate the papers' tables and figures, and compare them with print."""

import argparse
import importlib
from pathlib import Path

import gpucop
from benchmarks.papers.report import Report

PAPERS = ("gaisser", "genest", "medovikov", "grothe", "peng")


def regenerate(paper: str, report: Report, threads: int = 1) -> None:
    with gpucop.config_context(threads=threads):
        importlib.import_module(f"benchmarks.papers.{paper}").main(report)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("papers", nargs="*", help=f"by default {PAPERS}")
    parser.add_argument("--full", action="store_true", help="at the papers' sizes")
    parser.add_argument("--resume", action="store_true", help="keep checkpoints in the folder")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--folder", type=Path, default=Path("build/papers"), help="for the output")
    arguments = parser.parse_args()
    if unknown := set(arguments.papers) - set(PAPERS):
        parser.error(f"unknown papers: {', '.join(sorted(unknown))}")
    for paper in arguments.papers or PAPERS:
        folder = arguments.folder / ("full" if arguments.full else "quick") / paper
        print(f"\n{paper}: figures and every entry go to {folder}")
        report = Report(paper, folder, arguments.full, arguments.resume)
        regenerate(paper, report, arguments.threads)


if __name__ == "__main__":
    main()
