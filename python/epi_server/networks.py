"""The stored networks: which of them a volunteer may fetch, and which are in use."""

from epi_server.hosts import Host
from epi_server.studies import Studies


def may_fetch(studies: Studies, host: Host, digest: str) -> bool:
    """Once any project is confidential, an untrusted host gets only the networks of the running
    studies that it may work on."""
    if host.trusted or not any(project.trusted_only for project in studies.projects.values()):
        return True
    allowed = [record for record in studies.active.values() if not record.project.trusted_only]
    for record in allowed:
        if (study := studies.study_of(record)) and digest in studies.networks.names_of(study):
            return True
    for record in allowed:
        studies.require_loaded(record)
    return False


def in_use(studies: Studies) -> set[str]:
    """Any other network can be removed, because it is written again when a unit needs it."""
    for record in list(studies.active.values()):
        if not studies.study_of(record):
            studies.require_loaded(record)
    return {name for _, study in studies.loaded() for name in studies.networks.names_of(study)}
