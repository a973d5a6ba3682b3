"""How COIN is trained, in both of the stages that train it."""

import math

from collage.training import Schedule
from stages.compression import schema


def coin_schedule(coin: schema.Coin, steps: int) -> Schedule:
    """Return the schedule for `steps` steps, with the other settings from params.yaml."""
    return Schedule(
        steps, coin.pixel_batch, coin.learning_rate, clip=math.inf, compile=coin.compile
    )
