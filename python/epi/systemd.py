"""Commands as a systemd unit must spell them."""

import json


def exec_start(command: list[str]) -> str:
    """The line that starts the command, whatever its words hold."""
    # systemd reads C escapes within quotes, and expands % and $.
    quoted = (
        json.dumps(w, ensure_ascii=False).replace("%", "%%").replace("$", "$$") for w in command
    )
    return f"ExecStart={' '.join(quoted)}"
