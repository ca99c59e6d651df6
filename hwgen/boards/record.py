"""board.json: what the host must know about a flash image, and what routing measured."""

from typing import Annotated

from pydantic import BaseModel, Field

BOARD_FILE = "board.json"


class BoardRecord(BaseModel, frozen=True):
    """The counts are of the whole top level."""

    board: str
    image: str
    identity: Annotated[str, Field(pattern=r"^[0-7][0-9a-f]{5}$")]
    baud: Annotated[int, Field(gt=0, lt=2**31)]
    clock_mhz: Annotated[float, Field(ge=1, allow_inf_nan=False)]
    fmax_mhz: float
    cells: int
    brams: int
    sprams: int
    dsps: int
