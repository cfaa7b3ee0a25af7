"""The one table reader: text in any encoding, workbooks and Parquet, as rows of cells."""
