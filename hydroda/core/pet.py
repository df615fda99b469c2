"""Potential evapotranspiration from temperature and latitude (Oudin et al. 2005)."""

import numpy as np

from hydroda.arrays import Floats, Times

_SOLAR_CONSTANT = 0.0820 * 24 * 60  # MJ/m²/d
_LATENT_HEAT = 2.45  # MJ/kg


def oudin(time: Times, temperature: Floats, latitude: float, step_days: float) -> Floats:
    """PET in mm per step. A shorter step gets its even share of the day's radiation."""
    day = (time.astype("datetime64[D]") - time.astype("datetime64[Y]")).astype(float) + 1
    daily = _radiation(day, latitude) / _LATENT_HEAT * np.maximum(temperature + 5, 0) / 100
    return daily * step_days


def _radiation(day_of_year: Floats, latitude: float) -> Floats:
    """Extraterrestrial radiation in MJ/m²/d (FAO-56, equations 21 to 25)."""
    phi = np.radians(latitude)
    season = 2 * np.pi * day_of_year / 365
    nearness = 1 + 0.033 * np.cos(season)
    delta = 0.409 * np.sin(season - 1.39)
    sunset = np.arccos((-np.tan(phi) * np.tan(delta)).clip(-1, 1))  # clipped: polar day and night
    height = sunset * np.sin(phi) * np.sin(delta) + np.cos(phi) * np.cos(delta) * np.sin(sunset)
    return _SOLAR_CONSTANT / np.pi * nearness * np.maximum(height, 0)
