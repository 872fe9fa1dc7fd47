"""The CSV file beside an aligned result, with the shifts that were taken out of it."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ..core.ownership import check_replaceable
from ..io.formats import stem
from ..io.writing.output import Written
from ..io.writing.staging import check_target, write_whole


def table_beside(result: Path) -> Path:
    return result.with_name(f"{stem(result)}_shifts.csv")


def check_table(result: Path, axes: str, inputs: Iterable[Path], *, overwrite: bool) -> None:
    """Refuse before a run what `with_table` would refuse after it."""
    check_replaceable(table_beside(result), "table", _header(2 + ("Z" in axes)).encode())
    check_target(table_beside(result), inputs, overwrite=overwrite)


def with_table(written: Written, *, overwrite: bool) -> Written:
    """Write the table of a result that is aligned."""
    if not (shifts := ((written.recipe or {}).get("record") or {}).get("shifts")):
        return written
    rows = (",".join(map(str, (frame, *shift))) + "\n" for frame, shift in enumerate(shifts))
    write_whole(table_beside(written.path), (_header(len(shifts[0])) + "".join(rows)).encode(), overwrite=overwrite)
    return replace(written, shifts=table_beside(written.path))


def _header(columns: int) -> str:
    return ",".join(["frame", *(f"shift_{axis}_pixels" for axis in "zyx"[-columns:])]) + "\n"
