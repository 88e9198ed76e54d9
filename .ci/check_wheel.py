"""Installs the wheel, with no extras, outside the checkout, and uses it as a newcomer would."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("sib", "ontology", "kps", "adapters")


def install(folder: Path) -> Path:
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
    (wheel,) = folder.glob("*.whl")
    tracked = subprocess.check_output(["git", "ls-files", *PACKAGES], cwd=ROOT, text=True).split()
    missing = set(tracked) - set(zipfile.ZipFile(wheel).namelist())
    assert tracked
    assert not missing, f"not in the wheel: {missing}"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / "venv"], check=True)
    python = folder / "venv" / "bin" / "python"
    subprocess.run([*pip, "--python", python, "install", "--no-compile", wheel], check=True)
    return python.with_name("sib")


def fetch(url: str) -> bytes:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(url, timeout=60) as response:
        return response.read()


def check_broker(sib: Path, *command: str) -> None:
    log = Path(f"{command[0]}.log")
    with log.open("w") as output:
        process = subprocess.Popen([sib, *command, "--port", "0"], stdout=output, stderr=output)
    try:
        for _ in range(240):
            time.sleep(0.5)
            if found := re.search(r"http://127\.0\.0\.1:\d+", log.read_text()):
                processors = json.loads(fetch(f"{found[0]}/api/processors"))
                if len(processors) >= 15 and all(each["state"] == "running" for each in processors):
                    break
        else:
            raise AssertionError(f"its processors did not all start:\n{log.read_text()}")
        assert b"Overview" in fetch(found[0])
        assert fetch(f"{found[0]}/static/sib.console/console.css")
    finally:
        process.terminate()
    assert process.wait(60) == 0
    assert '"error"' not in log.read_text(), log.read_text()


def check_analyses(sib: Path) -> None:
    header = "time (s),acc x (g),acc y (g),acc z (g),gyro x (deg/s),gyro y (deg/s),gyro z (deg/s)\n"
    Path("still.csv").write_text(header + "".join(f"{n / 100},0,0,1,0,0,0\n" for n in range(2000)))
    command = [sib, "analyze", "falls", "still.csv", "--json", "--report", "report.html"]
    (result,) = json.loads(subprocess.check_output(command))["results"]
    assert result["falls_s"] == result["predictions_s"] == []
    assert Path("report.html").stat().st_size > 1_000_000


def check_extras(sib: Path) -> None:
    Path("sleep.edf").write_bytes(b"0".ljust(168) + b"01.03.2412.00.00512".ljust(344))
    for extra, arguments in {
        "biosignals": ["analyze", "eeg", "sleep.edf"],
        "cluster": ["serve", "--port", "0", "--data", "member", "--log", "nats://127.0.0.1:1"],
        "seismic": ["seismic", "seedlink", "127.0.0.1:1", "IV.MODE"],
        "hospital": ["hospital", "listen", "--port", "0"],
    }.items():
        refused = subprocess.run([sib, *arguments], capture_output=True, text=True, timeout=60)
        assert refused.returncode == 1
        assert f"[{extra}]" in refused.stderr, refused.stderr


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        os.chdir(temporary)
        os.environ["XDG_STATE_HOME"] = temporary
        installed = install(Path(temporary))
        check_analyses(installed)
        check_extras(installed)
        check_broker(installed, "serve", "--open")
        check_broker(installed, "demo")
    print("The wheel works.")
