"""Runs R for the benchmarks that time it, and only with a tuned BLAS, as numpy has."""

import subprocess
import sys
from functools import cache

TUNED_LIBRARIES = ("openblas", "mkl", "blis", "accelerate", "veclib", "flexiblas", "atlas")


def _output(script: str, *arguments: object) -> str:
    command = ["Rscript", "-", *map(str, arguments)]
    finished = subprocess.run(command, input=script + "\n", capture_output=True, text=True, check=False)
    if finished.returncode:
        sys.exit(f"R failed:\n{finished.stderr}")
    return finished.stdout


@cache
def require_tuned_blas() -> None:
    """With the reference BLAS, lmer takes about four times as long, and a ratio would flatter glimpy."""
    version, blas = _output("cat(R.version.string, extSoftVersion()[['BLAS']], '', sep = '\\n')").split("\n")[:2]
    if not any(name in blas.lower() for name in TUNED_LIBRARIES):
        sys.exit(f"R has the reference BLAS ({blas or 'built in'}). Install another, such as libopenblas0-pthread.")
    print(f"{version}, with the BLAS {blas}", file=sys.stderr)


def run_r(script: str, *arguments: object) -> str:
    """What the script prints. It finds the arguments in commandArgs(TRUE)."""
    require_tuned_blas()
    return _output(script, *arguments)


class RSession:
    """An R process that stays open, so that short timings in it can take turns with ours."""

    _END = "#end of output"

    def __enter__(self) -> "RSession":
        require_tuned_blas()
        self._process = subprocess.Popen(["Rscript", "-"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()

    def run(self, script: str) -> str:
        print(script, f"cat('\\n{self._END}\\n'); flush(stdout())", sep="\n", file=self._process.stdin, flush=True)
        lines = []
        while (line := self._process.stdout.readline()) != self._END + "\n":
            if not line:
                sys.exit("R failed.")
            lines.append(line)
        return "".join(lines)
