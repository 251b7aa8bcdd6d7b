"""Columns as channels at a rate. Text, spreadsheets and Parquet all come here."""
