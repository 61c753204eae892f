"""The table that a measurement ends with."""

import sys
from typing import NoReturn


class Verdict:
    def __init__(self) -> None:
        self._rows: list[tuple[str, str, str]] = []
        self._failed = False

    def note(self, what: str, value: object) -> None:
        self._rows.append((what, str(value), ""))

    def check(self, what: str, value: object, target: str, met: bool) -> None:
        self._rows.append((what, str(value), f"{'ok' if met else 'FAILED'}: {target}"))
        self._failed |= not met

    def none(self, what: str, offences: list[str]) -> None:
        """Checks that the list is empty, and prints its first entries."""
        for offence in offences[:10]:
            print(f"{what}: {offence}")
        self.check(what, len(offences), "none", not offences)

    def exit(self) -> NoReturn:
        widths = [max(len(row[column]) for row in self._rows) for column in (0, 1)]
        print(*(f"\n{what:{widths[0]}}  {value:>{widths[1]}}  {target}" for what, value, target in self._rows))
        sys.exit(self._failed)
