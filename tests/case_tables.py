"""A case file whose counts are 1, 2, 3 and so on, at times that are given between bars."""


def table(header, times):
    rows = (f"{time};{count}\n" for count, time in enumerate(times.split("|"), start=1))
    return f"{header};cases\n{''.join(rows)}"
