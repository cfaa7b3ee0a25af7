"""Readers of users' files. All get their text from `text`, and their rows from `table`."""
