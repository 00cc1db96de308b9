"""What a benchmark finds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Literal

MEGABYTE = 1_000_000


class BenchmarkError(Exception):
    """The measurement would not mean what it claims."""


@dataclass(frozen=True)
class Measurement:
    stages: dict[str, float]
    """Seconds."""
    peak_megabytes: dict[str, float]
    """By process."""

    @property
    def seconds(self) -> float:
        return sum(self.stages.values())

    @staticmethod
    def mean(repeats: Sequence["Measurement"]) -> "Measurement":
        """The mean time of each stage, and the highest peak of each process."""
        stages: dict[str, float] = {}
        peaks: dict[str, float] = {}
        for one in repeats:
            for stage, seconds in one.stages.items():
                stages[stage] = stages.get(stage, 0) + seconds / len(repeats)
            for process, peak in one.peak_megabytes.items():
                peaks[process] = max(peaks.get(process, 0), peak)
        return Measurement(stages, peaks)


def each_time(repeats: Sequence[Measurement]) -> str:
    """Shows the spread that a mean hides."""
    return ", ".join(f"{one.seconds:.1f} s" for one in repeats)


def median_ratio(ours: Sequence[Measurement], theirs: Sequence[Measurement]) -> float:
    """Of measurements that were taken in turns, so that each pair met the same noise."""
    return median(one.seconds / other.seconds for one, other in zip(ours, theirs, strict=True))


@dataclass(frozen=True)
class Check:
    name: str
    value: float
    bound: Literal["at most", "at least"]
    target: float

    @property
    def met(self) -> bool:
        return self.value <= self.target if self.bound == "at most" else self.value >= self.target


@dataclass
class Outcome:
    checks: list[Check] = field(default_factory=list)
    measurements: dict[str, Measurement] = field(default_factory=dict)
    figures: dict[str, float | str] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)
