"""The one reader of tables, as people, spreadsheets, loggers and simulators save them."""

from petc_master.scenario.tables.cells import as_cell, read_csv_exactly
from petc_master.scenario.tables.reading import MAX_BYTES, TableFile, read_table
from petc_master.scenario.tables.table import Table

__all__ = ["MAX_BYTES", "Table", "TableFile", "as_cell", "read_csv_exactly", "read_table"]
