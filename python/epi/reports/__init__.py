"""Plots, HTML pages and tables of text.

A report is made from a scenario, tables and plain values, and knows nothing of results or studies.
Every module but `text` and `pages` loads matplotlib, so import them in the function that draws.
"""
