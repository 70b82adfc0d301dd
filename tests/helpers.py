import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import glimpy
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import DIRECTIVES
from glimpy.numeric.distributions.tweedie_density import saturated_log_density
from glimpy.render import text
from glimpy.workspace.workspace import Workspace

TESTS = Path(__file__).parent
ROOT = TESTS.parent
GLIMPY = [sys.executable, "-m", "glimpy"]


def sample(script="", **options):
    """A session that holds the library's sample data, after running `script`."""
    session = glimpy.Session(**options)
    session.run(f"$input %plc sample {script}")
    return session


def loaded(script="", **columns):
    session = glimpy.Session()
    session.load(columns)
    return session, session.run(script)


def last(results, kind):
    return [result for result in results if result.kind == kind][-1]


def codes(results):
    return [result.code for result in results if result.kind == "warning"]


def shown(results):
    return "\n".join(map(text.render, results))


def squeezed(words):
    return " ".join(words.split())


def fault_of(session, script):
    with pytest.raises(glimpy.Fault) as caught:
        session.run(script)
    return caught.value


def command(*arguments, **options):
    return subprocess.run([*GLIMPY, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options)


def records(output):
    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    return [json.loads(line, parse_constant=refuse) for line in output.splitlines()]


def tweedie_log_density(y, deviances, scale, power):
    """Of each unit by itself, from its own deviance."""
    logs = -deviances / (2 * scale)
    logs[y > 0] += saturated_log_density(np.log(y[y > 0]), scale, power)
    return logs


def directives_that_follow_a_fit(monkeypatch):
    """The names of those that ask for the last fit when the example in their help is run."""
    running, asking, execute, last_fit = [], set(), Interpreter.execute, Workspace.last_fit
    monkeypatch.setattr(Interpreter, "execute", lambda glim, c: (running.append(c.shape.name), execute(glim, c)))
    monkeypatch.setattr(Workspace, "last_fit", lambda workspace: (asking.add(running[-1]), last_fit(workspace))[1])
    for directive in DIRECTIVES.values():
        sample(directive.help.example)
    return asking
