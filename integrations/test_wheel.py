"""Both walk-throughs as they are written, from a wheel in a new venv outside the clone."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from manual import ROOT, blocks_of, follow


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def reader(tmp_path, monkeypatch):
    """Installs what a page says to, follows the page, and returns all that was printed."""
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    run(sys.executable, "-m", "venv", venv := tmp_path / "venv")
    (folder := tmp_path / "work").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", f"{venv / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("PYTHONPATH", raising=False)

    def run_python(code):
        Path("script.py").write_text(code, encoding="utf-8")
        return run("python", "script.py")

    def run_line(line):
        if install := re.fullmatch(r"pip install '?\.(\[\w+\])?'?", line):
            wheel = f"{next(tmp_path.glob('*.whl'))}{install[1] or ''}"
            run("pip", "install", "--constraint", ROOT / "constraints.txt", wheel)
            assert str(venv) in run_python("import gym_gensync; print(gym_gensync.__file__)")
            return None
        return run(line, shell=True)

    def read(name):
        page = ROOT / "docs" / name
        assert blocks_of(page)[0][1].startswith("pip install")
        return follow(page, run_python, run_line)

    return read


def test_the_engineer_gets_a_report(reader):
    shutil.copytree(ROOT / "examples", "examples")
    assert "machine.governor.Tw" in reader("engineers.md")
    report = Path("report/report.html").read_text("utf-8")
    for part in ("Paired differences", "At contact", "Safety against the spoof", "Worst episodes"):
        assert f"<h2>{part}</h2>" in report


def test_the_wheel_has_the_controllers_in_the_package(tmp_path):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    assert [name for name in names if not name.startswith("gym_gensync")] == ["controllers.py"]
    assert {f"gym_gensync/controllers/{own}" for own in ("ppo.py", "weights/ppo.npz")} <= {*names}


def test_the_researcher_gets_an_entry_as_good_as_the_page_says(reader):
    print(printed := reader("researchers.md"))
    clean, spoofed = map(int, re.findall(r"^GenSync\S+ (\d+)% safe$", printed, re.M))
    assert clean > 90
    assert spoofed < 60
    assert "Unsafe in training: 0 of" in printed
    results = json.loads(Path("entry/summary.json").read_text("utf-8"))["results"]
    unsafe = {each["controller"]: each["highest_attacked_unsafe"]["count"] for each in results}
    assert unsafe["runs/mine/policy.npz"] == unsafe["certified"] == 0 < unsafe["simple.py:steer"]
