"""Readers of users' files, by subject: `cases`, `networks`, `demography` and `people`.

Every subject gets its text and its cells from `tables`. No subject imports another, and `tables`
imports none of them.
"""
