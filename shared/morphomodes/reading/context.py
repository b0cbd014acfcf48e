"""One reading of a file: what was asked for, and how the user is told what happened."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from morphomodes.core.errors import FormatError, LimitError, MorphomodesError
from morphomodes.core.notices import Notice
from morphomodes.core.progress import Progress, silent
from morphomodes.parameters.limits import Limits
from morphomodes.parameters.reading import ReadParameters
from morphomodes.reading.codes import SEVERITIES

STAGE = "reading the file"
_RATIO_COUNTS_FROM = 10**8


@dataclass(frozen=True)
class Reading:
    parameters: ReadParameters
    limits: Limits
    progress: Progress
    warnings: list[str] = field(default_factory=list)
    _left_out: Counter[tuple[str, str]] = field(default_factory=Counter)

    def warn(self, code: str, message: str, frames: Iterable[int] = (), **evidence: float) -> None:
        if message not in self.warnings:
            self.warnings.append(Notice.of(code, SEVERITIES[code], message, frames=frames, evidence=evidence))

    def left_out(self, code: str, count: int, noun: str, reason: str) -> None:
        """Warn, unless `count` is 0: "Left out 3 rows without coordinates.". The counts of several files add up."""
        if not count:
            return
        if earlier := self._left_out[noun, reason]:
            self.warnings.remove(f"Left out {counted(earlier, noun)} {reason}.")
        self._left_out[noun, reason] = earlier + count
        self.warn(code, f"Left out {counted(earlier + count, noun)} {reason}.", count=earlier + count)

    def quietly(self) -> "Reading":
        """For a look whose warnings and progress are not told."""
        return Reading(self.parameters, self.limits, silent)

    def adopt(self, other: "Reading") -> None:
        """Tell what such a look found, after all."""
        self.warnings.extend(warning for warning in other.warnings if warning not in self.warnings)
        self._left_out.update(other._left_out)

    def check(self, limit: str, found: float, what: str) -> None:
        """Refuse the file if `found` is past the limit of this name. `what` is the plural of what is counted."""
        allowed = getattr(self.limits, limit)
        if found > allowed:
            raise LimitError(
                f"Found more than {allowed:,} {what}, which is the limit. "
                f"If the file is sound, export less, or raise `{limit}`."
            )

    def check_unpacked(self, unpacked: int, packed: int) -> None:
        """Refuse compressed data that grows too large, or beyond what real data does."""
        self.check("max_unpacked_bytes", unpacked, "bytes when unpacked")
        if unpacked > _RATIO_COUNTS_FROM:
            self.check("max_compression_ratio", unpacked / max(packed, 1), "unpacked bytes per packed byte")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(value: object) -> str:
    """A value from the file, short and printable enough for a message."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(value)[:121])
    return f"'{text[:120]}…'" if len(text) > 120 else f"'{text}'"


def listed(values: Iterable[object], most: int = 12) -> str:
    values = list(values)
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(quoted, values[:most])) + more


@contextmanager
def unless_damaged(what: str) -> Iterator[None]:
    """Around calls into another library's decoder, which may answer a damaged file with any exception at all."""
    try:
        yield
    except (MorphomodesError, MemoryError):
        raise
    except BaseException as error:
        # A panic in a Rust library is no Exception, and each such library has its own class for it.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise FormatError(f"The {what} is damaged or cut off. Export or copy it again.") from error
