"""A folder, a range of loopback addresses and a group of processes, which all go when their owner does."""

import random
import socket
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

Process = subprocess.Popen[bytes]

# Its input is a pipe that only the harness holds, so it also runs when the harness is killed outright.
UNDERTAKER = 'trap "" HUP INT TERM; read -r _; kill -KILL "-$1"; sleep 0.2; rm -rf "$2"'


class Sandbox:
    """Owns 127.N.0.0/16 for some free N, so that clusters run side by side on the same ports."""

    def __init__(self) -> None:
        self._claim = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.prefix = self._claim_range()
        self.address = f"{self.prefix}.0.1"
        self.dir = Path(tempfile.mkdtemp(prefix="commgraph-"))
        (self.dir / "logs").mkdir()
        self._leader = subprocess.Popen(["sleep", "infinity"], process_group=0)
        self._undertaker = subprocess.Popen(
            ["sh", "-c", UNDERTAKER, "sh", str(self._leader.pid), self.dir], stdin=subprocess.PIPE, process_group=0
        )
        self._processes = [self._leader]

    def _claim_range(self) -> str:
        for octet in random.SystemRandom().sample(range(16, 250), 200):
            try:
                self._claim.bind((f"127.{octet}.0.1", 2378))
            except OSError:
                continue
            return f"127.{octet}"
        raise OSError("no range in 127.0.0.0/8 is free; the harness needs Linux, where all of them are loopback")

    def spawn(self, name: str, command: Sequence[str | Path], env: Mapping[str, str] | None = None) -> Process:
        """Starts a process that cannot outlive the sandbox. It sees only `env`, and appends to the log `name`."""
        with open(self.log_path(name), "ab") as log:
            process = subprocess.Popen(
                command,
                env={"HOME": str(self.dir), **(env or {})},
                cwd=self.dir,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                process_group=self._leader.pid,
            )
        self._processes.append(process)
        return process

    def run(
        self, command: Sequence[str | Path], env: Mapping[str, str], stdin: str, cwd: Path
    ) -> subprocess.CompletedProcess[str]:
        """Like `spawn`, but waits for the process and returns its output."""
        return subprocess.run(
            command,
            env={"HOME": str(self.dir), **env},
            cwd=cwd,
            input=stdin,
            capture_output=True,
            text=True,
            timeout=600,
            process_group=self._leader.pid,
        )

    def log_path(self, name: str) -> Path:
        return self.dir / "logs" / f"{name}.log"

    def tail(self, name: str, lines: int = 30) -> str:
        return "\n".join(self.log_path(name).read_text(errors="replace").splitlines()[-lines:])

    def close(self) -> None:
        self._undertaker.communicate()
        for process in self._processes:
            process.wait()
        self._claim.close()


def stop(process: Process) -> None:
    process.kill()
    process.wait()
