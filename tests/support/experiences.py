"""Deaths and exposure by age and year, from known rates."""

import numpy as np

from engine.projection.surfaces import Experience


def singles(first, last):
    return np.column_stack([np.arange(first, last + 1)] * 2)


def gompertz(ages, years, fall=0.02):
    """Forces by age and year; `years` count from the first."""
    return np.exp(-10.3 + 0.1 * np.asarray(ages)[:, None] - fall * np.asarray(years))


def exact(rates, exposure=1e5, first_age=60, first_year=1990):
    """Deaths just as expected."""
    exposure = np.full(rates.shape, exposure)
    bands = singles(first_age, first_age + len(rates) - 1)
    return Experience(bands, first_year, rates * exposure, exposure)


def by_chance(rates, exposure, rng):
    data = exact(rates, exposure)
    return Experience(data.bands, data.first_year, rng.poisson(data.deaths) * 1.0, data.exposure)


def write_long(path, data, sex="M"):
    def label(first, last):
        return f"{first}+" if last > 120 else f"{first}-{last}" if last > first else first

    rows = [
        f"{year},{sex},{label(*data.bands[g])},{data.deaths[g, t]:.8f},{data.exposure[g, t]:.8f}"
        for g in range(len(data.bands))
        for t, year in enumerate(data.years)
    ]
    path.write_text("\n".join(["year,sex,age,deaths,exposure", *rows, ""]))
    return path
