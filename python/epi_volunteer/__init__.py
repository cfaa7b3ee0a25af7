"""`epi-volunteer`: lends a computer to a project server. Its Python modules are not public."""
