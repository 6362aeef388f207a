"""Conversions from decibels, and the speed of light."""

from typing import Any

import numpy as np

SPEED_OF_LIGHT_M_S = 299_792_458.0


def db_to_ratio(decibels: Any) -> Any:
    return 10.0 ** (np.asarray(decibels, dtype=np.float64) / 10.0)


def dbm_to_watts(dbm: Any) -> Any:
    return db_to_ratio(dbm) / 1000.0
