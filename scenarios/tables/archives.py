"""The sheets of the workbooks that are zip files, .xlsx and .ods, which calamine reads."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from xml.parsers.expat import ExpatError
from zipfile import BadZipFile, ZipFile

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ...agents.errors import InputError
from ..messages import shown
from .ods import CONTENT, scan_ods
from .sheets import Cells, Marks, Sheet
from .unpacked import Archive
from .xlsx import main_part, scan_xlsx, without_row_zero

_DAMAGE = (BadZipFile, zlib.error, ExpatError, EOFError, RuntimeError, ValueError, OverflowError)


def archive_sheets(path: Path) -> list[Sheet]:
    with _damage_reported(), path.open("rb") as file, ZipFile(path) as zipped:
        archive, mended = Archive(zipped), None
        main = main_part(archive)
        if main and CONTENT not in archive.members:
            marks, mended = scan_xlsx(archive, main), without_row_zero(archive)
        elif not main and CONTENT in archive.members:
            marks = scan_ods(archive)
        else:
            raise InputError("this is no .xlsx or .ods workbook; save the sheet as .xlsx or CSV")
        book = CalamineWorkbook.from_filelike(mended or file)
        return [
            Sheet(
                sheet.name,
                sheet.visible == SheetVisibleEnum.Visible,
                partial(_load, book, sheet.name, marks.get(sheet.name)),
            )
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        ]


def _load(book: CalamineWorkbook, name: str, marks: Marks | None) -> Cells | None:
    if marks is None:
        raise InputError(f"cannot read the workbook: the sheet {shown(name)} is not in it")
    with _damage_reported():
        sheet = book.get_sheet_by_name(name)
    return sheet.start and Cells(sheet.iter_rows, sheet.start[1], marks)


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        # A panic in the Rust library arrives as a BaseException of a class that has no module.
        if isinstance(error, (CalamineError, *_DAMAGE)) or type(error).__name__ == "PanicException":
            raise InputError(f"cannot read the workbook: {error}") from None
        raise
