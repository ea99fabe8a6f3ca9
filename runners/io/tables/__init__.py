"""Reading and writing tables of items and results.

`sources` opens a file as a `Table`, by one of the `formats`. `inspection` drops the rows that are no items, and
works out the `Layout` of the columns. `rows` then checks a block of cells at a time, and `writers` writes.

These details add to docs/reference/files.md:
- Text may be separated by commas, semicolons, tabs or bars, or have a `sep=` line. It may be UTF-8, UTF-16 or
  UTF-32; a code page is guessed, with a warning.
- Case, spaces and hyphens do not matter in a heading, and Greek letters may be spelled out. A unit in a
  heading survives `--rename`. A repeated or missing heading gets its column's number, as in `note_7` or
  `column_8`.
- Totals are told by their sums, so "Total Greek yoghurt" is an item.
- A single `0,08` settles every `1,250` in the file, and a stray cell in the other style makes its row
  invalid.
- `--time-unit` converts rows that have a `time_unit` of their own.
- From Parquet to Parquet, the user's own columns keep their types. An input cell that is no number stays as
  typed, and makes a Parquet column text.
- A workbook that is written holds 1,048,575 rows, and 32,767 characters in a cell.
"""
