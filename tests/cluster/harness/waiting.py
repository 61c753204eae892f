"""Waits on conditions, with deadlines."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def wait_for(what: str, check: Callable[[], T | None], timeout: float = 90) -> T:
    """Returns the first true value of `check`. It may also say "not yet" by failing an assertion, or by looking up
    a field that is not there yet; the last of those explains a timeout."""
    __tracebackhide__ = True
    deadline = time.monotonic() + timeout
    pause = 0.02
    while True:
        cause = None
        try:
            if value := check():
                return value
        except (AssertionError, LookupError) as error:
            cause = error
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout:g} s for {what}") from cause
        time.sleep(pause)
        pause = min(pause * 1.5, 0.4)


def holds(what: str, check: Callable[[], object], seconds: float) -> None:
    """Fails as soon as `check` is false, for that long."""
    __tracebackhide__ = True
    started = time.monotonic()
    while True:
        elapsed = time.monotonic() - started
        assert check(), f"after {elapsed:.1f} s it no longer held that {what}"
        if elapsed > seconds:
            return
        time.sleep(0.25)
