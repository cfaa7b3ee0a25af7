"""The `[initial]` table, which says who starts in each state."""

from typing import Annotated

from pydantic import Discriminator, Field, Tag

from epi.scenario.schema.fields import By, Count, Table, Where, expecting

Amount = Count | Annotated[str, Field(pattern=r"^\s*([0-9]*\.)?[0-9]+\s*%\s*$")]


class Choice(Table):
    """Some people, among those whose attributes match `where`."""

    count: Annotated[Amount, expecting('a whole number of people, or a share such as "1%"')]
    by: By = "random"
    where: Where | None = None


Initial = Annotated[
    Annotated[Choice, Tag("<choice>")]
    | Annotated[
        Amount | list[str | int],
        expecting('a whole number of people, a share such as "1%", or a list of labels'),
        Tag("<people>"),
    ],
    Discriminator(lambda people: "<choice>" if isinstance(people, dict | Choice) else "<people>"),
]


def share(percentage: str) -> float:
    return float(percentage.strip().removesuffix("%")) / 100
