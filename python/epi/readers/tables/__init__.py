"""The table reader that all subjects share.

- `text` reads a file's bytes, and `encodings` decodes them.
- `formats` has a module for each file format, which splits a file into cells.
- `table` has `Table`, and `read_table`, which recognises the format.
- `selection` finds the columns and rows that the user asks for.
- `numbers` and `dates` interpret cells.
- `options` names an option in a message.

This module imports nothing, so that `text` can be used without waiting for polars to load.
"""
