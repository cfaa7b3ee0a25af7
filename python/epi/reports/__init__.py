"""Plots and pages. They load matplotlib, so import them where they are used."""
