"""`epi-server`: hands studies out to volunteers. Its Python modules are not public."""
