"""Files made in memory."""

import io

import numpy as np
import openpyxl

from hetmean_fast._files import source
from hetmean_fast._files.request import Request


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def npy(array):
    return saved(lambda file: np.save(file, array))


def xlsx(**sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def read(data, **flags):
    return source.parse(data, Request(**flags))
