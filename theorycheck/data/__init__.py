"""Data as people save it: files and data frames in, clean numeric columns out."""

from theorycheck.data.files import read_table
from theorycheck.data.frames import as_table
from theorycheck.data.table import Selection, Table
from theorycheck.data.writing import csv_text, write_csv, write_whole

__all__ = ["Selection", "Table", "as_table", "csv_text", "read_table", "write_csv", "write_whole"]
