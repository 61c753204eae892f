"""How many requests crossed nodes and zones."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Counts:
    """Subtract an earlier reading from a later one for the requests in between."""

    requests: int = 0
    """Those that were answered."""
    cross_node: int = 0
    cross_zone: int = 0
    failed: int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))

    def __sub__(self, other: "Counts") -> "Counts":
        return self + Counts(*(-count for count in vars(other).values()))

    @property
    def cross_node_share(self) -> float:
        return self.cross_node / self.requests

    @property
    def cross_zone_share(self) -> float:
        return self.cross_zone / self.requests
