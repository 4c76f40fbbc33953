"""Stretches of constant d, with their times, as a table or as JSON."""

from dataclasses import dataclass
from typing import Any

from streamlrd.core.arrays import Floats
from streamlrd.display.words import findings
from streamlrd.io.reading.times import format_time
from streamlrd.tracking.hindsight import Segment


@dataclass(frozen=True)
class Stretches:
    segments: list[Segment]
    times: Floats | None
    time_kind: str | None

    def _time(self, position: int) -> Any:
        if self.times is None or not self.time_kind:
            return None
        return format_time(self.times[min(position, len(self.times) - 1)], self.time_kind)

    def _place(self, position: int) -> str:
        time = self._time(position)
        return str(position + 1 if time is None else time)

    def to_dicts(self) -> list[dict[str, Any]]:
        found = [part.to_dict() for part in self.segments]
        for plain, part in zip(found, self.segments if self.time_kind else (), strict=False):
            plain["start_time"], plain["last_time"] = map(self._time, (part.start, part.stop - 1))
            plain["start_time_interval"] = list(map(self._time, part.start_interval))
        return found

    def rows(self) -> list[tuple[str, ...]]:
        """A header first. Without times, places are counts from 1."""
        rows: list[tuple[str, ...]] = [
            ("from", "to", "values", "d", "95% interval", "began between", "warnings (notes)")
        ]
        for part in self.segments:
            found, (low, high) = part.estimate, part.estimate.conf_int()
            began = " and ".join(map(self._place, part.start_interval)) if part.start else ""
            places = self._place(part.start), self._place(part.stop - 1)
            figures = str(found.n), f"{found.d:.3f}", f"{low:.3f} to {high:.3f}"
            rows.append((*places, *figures, began, " ".join(findings([found]))))
        return rows
