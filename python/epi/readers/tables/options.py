"""How a message names the option that would settle a problem with a file."""


def option(key: str, *values: str, in_scenario: str | None = None) -> str:
    """Name an option both as a flag and as a scenario's key, since the reader may have used either.

    `option("falls", "lower", "skip")` is "--falls lower or skip (in a scenario, falls)".
    """
    flag = " ".join([f"--{key.replace('_', '-')}", *([" or ".join(values)] if values else [])])
    return f"{flag} (in a scenario, {in_scenario or key})"
