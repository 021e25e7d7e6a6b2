"""Which part of a batch this process solves."""

import os
import re
from dataclasses import dataclass

from dcsolve.formats.errors import InputError

_FORMS = "Write I/N, where I counts from 0, or `auto` in a SLURM job array."


@dataclass(frozen=True)
class Shard:
    index: int = 0
    count: int = 1


def parse_shard(text: str) -> Shard:
    """`I/N`; `auto`, for this job's place in its array; or `auto/N`, for shard number SLURM_ARRAY_TASK_ID of N."""
    if text.strip().lower() == "auto":
        return _place_in_array()
    match = re.fullmatch(r"\s*(\d{1,9}|auto)\s*/\s*(\d{1,9})\s*", text.lower())
    if not match:
        raise InputError(f"--shard cannot be `{text}`", _FORMS)
    shard = Shard(_array("ID") if match[1] == "auto" else int(match[1]), int(match[2]))
    if shard.index >= shard.count:
        raise InputError(f"there is no shard {shard.index} among {shard.count}", _FORMS)
    return shard


def _place_in_array() -> Shard:
    number, count = _array("ID"), _array("COUNT")
    # Alone, 0 and 1 may be a whole array. A higher number is one task of an earlier array, submitted again.
    if count == 1 and number > 1:
        remedy = f"To run shard {number} of N, counted from 0, use --shard auto/N."
        raise InputError(
            f"--shard auto cannot tell the number of shards from an array of the one task {number}", remedy
        )
    first = _array("MIN", 0)
    step = _array("STEP", 1) or 1
    last = _array("MAX", first + (count - 1) * step)
    # SLURM takes the step from the `:` of a range, so 0,4,8 is refused: it may be a few shards of many.
    if last - first != (count - 1) * step or (number - first) % step or not first <= number <= last:
        remedy = "Submit a range, such as --array=0-15. To run only some of N shards, use --shard auto/N."
        raise InputError("--shard auto needs an array that is one range, not a list", remedy)
    return Shard((number - first) // step, count)


def _array(suffix: str, default: int | None = None) -> int:
    name = f"SLURM_ARRAY_TASK_{suffix}"
    text = os.environ.get(name, "")
    if text.isdecimal():
        return int(text)
    if default is None:
        remedy = "Submit the job with sbatch --array=0-15, or write --shard I/N."
        raise InputError(f"--shard auto needs a SLURM job array, and {name} is not set to a number", remedy)
    return default
