"""The file formats of networks, one to a module.

To add a format, write a module here with a function `(content, path, options) -> Listing`, and give
it a row in `epi.readers.networks.recognition.FORMATS`. For MPI it also needs a function
`(path, options) -> Pieces`, in the same row. To write the format too, add a row to
`epi.networks.export.WRITERS`. A format that is only another way to store a table belongs in
`epi.readers.tables.formats` instead.
"""
