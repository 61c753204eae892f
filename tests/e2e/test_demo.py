"""`make demo` passes its own checks, and cleans up."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

DEMO = [sys.executable, "-m", "jobs.demo"]


def processes_working_in(folder):
    found = []
    for link in Path("/proc").glob("[0-9]*/cwd"):
        with contextlib.suppress(OSError):
            found += [link.parent.name] if link.readlink().is_relative_to(folder) else []
    return found


def test_the_demo_meets_its_targets(tmp_path):
    demo = subprocess.run(DEMO, env=os.environ | {"TMPDIR": str(tmp_path)}, capture_output=True, text=True)

    assert demo.returncode == 0, demo.stdout + demo.stderr
    assert "Passed" in demo.stdout
    assert processes_working_in(tmp_path) == []


def test_ctrl_c_leaves_nothing_behind(tmp_path):
    with subprocess.Popen(
        DEMO,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stdout=subprocess.PIPE,
        text=True,
        # A shell's background jobs ignore SIGINT, and so would the demo if the tests were one.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as demo:
        next(line for line in demo.stdout if "Deploying" in line)
        assert len(processes_working_in(tmp_path)) == 5
        demo.send_signal(signal.SIGINT)
        demo.communicate()

    assert demo.returncode == 130
    assert processes_working_in(tmp_path) == []
    assert list(tmp_path.iterdir()) == []
