"""Potential evapotranspiration from temperature and latitude (Oudin et al. 2005)."""

import numpy as np

from hydroda.arrays import Floats, Times

_SOLAR_CONSTANT = 0.0820 * 24 * 60  # MJ/m²/d
_LATENT_HEAT = 2.45  # MJ/kg


def oudin(time: Times, temperature: Floats, latitude: float, step_days: float) -> Floats:
    """PET from air temperature T and extraterrestrial radiation Re: Re / λ · (T + 5) / 100.

    It is zero below −5 °C. A step shorter than a day gets its even share of the day's radiation.

    Args:
        time: `[time]`.
        temperature: The mean air temperature, `[time]`, in °C.
        latitude: Degrees north.
        step_days: The length of a step.

    Returns:
        `[time]`, in mm per step.
    """
    day = (time.astype("datetime64[D]") - time.astype("datetime64[Y]")).astype(float) + 1
    radiation = _extraterrestrial_radiation(day, latitude)
    daily = radiation / _LATENT_HEAT * np.maximum(temperature + 5, 0) / 100
    return daily * step_days


def _extraterrestrial_radiation(day_of_year: Floats, latitude: float) -> Floats:
    """Extraterrestrial radiation in MJ/m²/d (FAO-56, equations 21 to 25)."""
    latitude_rad = np.radians(latitude)
    year_angle = 2 * np.pi * day_of_year / 365
    inverse_sun_distance = 1 + 0.033 * np.cos(year_angle)
    declination = 0.409 * np.sin(year_angle - 1.39)
    # Clipped for the polar day and night.
    sunset_angle = np.arccos((-np.tan(latitude_rad) * np.tan(declination)).clip(-1, 1))
    sines = sunset_angle * np.sin(latitude_rad) * np.sin(declination)
    cosines = np.cos(latitude_rad) * np.cos(declination) * np.sin(sunset_angle)
    return _SOLAR_CONSTANT / np.pi * inverse_sun_distance * np.maximum(sines + cosines, 0)
