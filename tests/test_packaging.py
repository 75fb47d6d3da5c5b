"""An installed copy, not the checkout, runs the demo."""

import json
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

pytestmark = pytest.mark.slow


def call(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_an_install_runs_the_demo(kind, tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    if kind == "wheel":
        call(*pip, "wheel", "--no-deps", ROOT, folder=tmp_path)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this copy is not a git checkout")
    # The new environment borrows the dependencies, which would take minutes to install again.
    home = tmp_path / "environment"
    venv.create(home)
    (packages,) = home.glob("lib/python*/site-packages")
    python = home / "bin/python"
    call(*pip, "--python", python, "install", "--no-deps", package, folder=tmp_path)
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    where = call(python, "-c", "import pipeline.locations as l; print(l.DATA)", folder=tmp_path)
    assert Path(where.strip()).is_relative_to(home.resolve())
    assert "Illustrative" in call(home / "bin/intermodal", "run", folder=tmp_path)
    assert json.loads((tmp_path / "outputs/demo/solve/result.json").read_text())["proven_optimal"]
    assert (tmp_path / "outputs/demo/report/report.html").is_file()
