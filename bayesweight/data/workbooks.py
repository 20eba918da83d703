"""Excel workbooks, new and old."""

import io
import re
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from bayesweight.data.fields import field_text
from bayesweight.data.raw import RawTable, enforce_limit
from bayesweight.data.tabulating import HEADER_SEARCH_ROWS, Request, as_members, table_from_rows

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
# A formula with no value after it. One whose value is empty text has the type "str".
_UNCOMPUTED = re.compile(
    rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_FORMULA_VALUE = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*><f[^>]*(?:/>|>[^<]*</f>)<v>([^<]+)</v>')
_NO_VALUE = "\0"  # No cell can hold it.


class Sheet(NamedTuple):
    """Rows and columns count from 1."""

    rows: Callable[[], Iterable[Sequence[Any]]]
    # Each range's first column, first row and last row.
    merged: Callable[[], Iterable[tuple[int, int, int]]]
    # The row and column of formulas that have no value.
    uncomputed: Callable[[], Iterable[tuple[int, int]]] = tuple


def _table(path: Path, sheet: Sheet, request: Request) -> RawTable:
    rows = {}
    fields = 0
    for number, row in enumerate(sheet.rows(), 1):
        fields += len(row)
        enforce_limit("cells", fields, path.name)
        enforce_limit("rows", number - 1, path.name)
        rows[number] = [field_text(value) for value in row]

    for number, column in sheet.uncomputed():
        rows[number][column - 1] = _NO_VALUE
    filled = {number for number, row in rows.items() if any(row)}
    # Only the top cell of a merged range holds its value.
    for (
        column,
        first,
        last,
    ) in sheet.merged():
        for number in filled.intersection(range(first + 1, min(last, len(rows)) + 1)):
            rows[number] += [""] * (column - len(rows[number]))
            rows[number][column - 1] = "".join(rows[first][column - 1 : column])

    table = table_from_rows(path, rows, request)
    table.too_short.clear()  # A sheet does not store a row's empty last fields.
    absent = table.fields == _NO_VALUE
    if absent.any(axis=None):
        table.uncomputed = {
            header: is_absent.idxmax() for header, is_absent in absent.items() if is_absent.any()
        }
        table.fields = table.fields.mask(absent, "")
    return table


def _chosen_sheets(path: Path, sheets: Mapping[str, Sheet], request: Request) -> list[RawTable]:
    def first_rows(sheet: Sheet) -> list[list[str]]:
        rows = []
        for row in islice(sheet.rows(), HEADER_SEARCH_ROWS):
            rows.append([field_text(value) for value in row])
        return rows

    filled = {
        name: sheet
        for name, sheet in sheets.items()
        if name == request.sheet or any(map(any, first_rows(sheet)))
    }
    chosen = request.choose(
        path,
        filled,
        lambda candidate: any(request.header_score(row) > 1 for row in first_rows(candidate)),
    )
    return as_members({name: _table(path, sheet, request) for name, sheet in chosen.items()})


def _zeros_for_now(sheet: bytes) -> list[str]:
    """Some programs store 0 for every formula, and leave the sums to whatever opens the workbook."""
    formulas = _FORMULA_VALUE.findall(sheet)
    worked_out = {column for column, _, value in formulas if value != b"0"}
    return [(column + row).decode() for column, row, _ in formulas if column not in worked_out]


def read_xlsx(path: Path, content: bytes, request: Request) -> list[RawTable]:
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    def found(pattern: re.Pattern[bytes], page: Any) -> list[str]:
        """From the sheet's XML, as openpyxl's quick mode tells of neither merged cells nor
        formulas.
        """
        return [place.decode() for place in pattern.findall(archive.read(members[page.title]))]

    def uncomputed(page: Any) -> list[str]:
        postponed = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
        return found(_UNCOMPUTED, page) + (
            _zeros_for_now(archive.read(members[page.title])) if postponed else []
        )

    def sheet(page: Any) -> Sheet:
        page.reset_dimensions()  # Some programs record a wrong size, which would hide rows.
        return Sheet(
            partial(page.iter_rows, values_only=True),
            lambda: [
                (left, top, bottom)
                for left, top, _, bottom in map(range_boundaries, found(_MERGED, page))
            ],
            lambda: map(coordinate_to_tuple, uncomputed(page)),
        )

    # zipfile unpacks no more than a member declares.
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        request.spend(sum(item.file_size for item in archive.infolist()), path)
        reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True)
        reader.read()
        members = {page.name: relation.target for page, relation in reader.parser.find_sheets()}
        return _chosen_sheets(
            path, {page.title: sheet(page) for page in reader.wb.worksheets}, request
        )


def read_xls(path: Path, content: bytes, request: Request) -> list[RawTable]:
    import xlrd

    def value(cell: Any) -> Any:
        """Errors and dates are stored as numbers, which they must not pass for."""
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def sheet(page: Any) -> Sheet:
        return Sheet(
            lambda: (list(map(value, row)) for row in page.get_rows()),
            lambda: [(left + 1, top + 1, bottom) for top, bottom, left, _ in page.merged_cells],
        )

    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), ragged_rows=True, formatting_info=True
    )
    return _chosen_sheets(path, {page.name: sheet(page) for page in book.sheets()}, request)
