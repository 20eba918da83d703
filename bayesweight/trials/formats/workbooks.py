"""Excel workbooks, new and old."""

import io
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from bayesweight.trials import limits
from bayesweight.trials.formats.request import Request
from bayesweight.trials.formats.rows import HEADER_SEARCH_ROWS, table_from_rows
from bayesweight.trials.numbers import field_text
from bayesweight.trials.raw import RawTable

Sheet = Callable[[], Iterable[Sequence[Any]]]


def _chosen_sheet(path: Path, sheets: Mapping[str, Sheet], request: Request) -> RawTable:
    def first_rows(sheet: Sheet) -> list[list[str]]:
        return [[field_text(value) for value in row] for row in islice(sheet(), HEADER_SEARCH_ROWS)]

    filled = {
        name: sheet for name, sheet in sheets.items() if name == request.sheet or any(map(any, first_rows(sheet)))
    }
    sheet = request.choose(path, filled, lambda own: any(request.header_score(row) > 1 for row in first_rows(own)))
    rows, fields = {}, 0
    for number, row in enumerate(sheet(), 1):
        fields += len(row)
        limits.enforce("cells", fields, path.name)
        limits.enforce("rows", number - 1, path.name)
        rows[number] = [field_text(value) for value in row]
    table = table_from_rows(path, rows, request)
    table.too_short.clear()  # A sheet does not store a row's empty last fields.
    return table


def read_xlsx(path: Path, content: bytes, request: Request) -> RawTable:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:  # zipfile unpacks no more than a member declares.
        request.spend(sum(item.file_size for item in archive.infolist()), path)
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for page in book.worksheets:
        page.reset_dimensions()  # Some programs record a wrong size, which would hide rows.
    return _chosen_sheet(
        path, {page.title: partial(page.iter_rows, values_only=True) for page in book.worksheets}, request
    )


def read_xls(path: Path, content: bytes, request: Request) -> RawTable:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:  # Its value is the error's code, which would pass for a number.
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(page: Any) -> Iterable[list[Any]]:
        return (list(map(value, row)) for row in page.get_rows())

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)
    return _chosen_sheet(path, {page.name: partial(rows, page) for page in book.sheets()}, request)
