"""The memory that epi takes to be free."""

import psutil
import pytest

from epi import machine


def test_available_memory_is_what_the_system_states(tmp_path, monkeypatch):
    stated = tmp_path / "meminfo"
    stated.write_text("MemFree:             100 kB\nMemAvailable:       2000 kB\n")
    monkeypatch.setattr(machine, "_MEMORY_FILE", stated)
    assert machine._available() == 2_048_000


@pytest.mark.parametrize("text", [None, "MemFree: 100 kB\n", "MemAvailable: 0 kB\n"])
def test_without_a_statement_psutil_is_asked(tmp_path, monkeypatch, text):
    if text:
        (tmp_path / "meminfo").write_text(text)
    monkeypatch.setattr(machine, "_MEMORY_FILE", tmp_path / "meminfo")
    memory = psutil.virtual_memory()._replace(available=12345)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    assert machine._available() == 12345
