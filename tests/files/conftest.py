import json
import shlex

import pytest

from l1dist._cli import run


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder; gives its status, output and messages."""
    monkeypatch.chdir(tmp_path)
    return lambda line: (run(shlex.split(line)), *capsys.readouterr())


@pytest.fixture
def fit(command):
    """The JSON record of a Lasso with an intercept, with the messages under `said`."""

    def call(arguments, lam=0.5):
        status, out, err = command(
            f"solve {arguments} --lam {lam} --fit-intercept --tol 1e-10 --json"
        )
        assert status == 0, err
        return {**json.loads(out), "said": err}

    return call
