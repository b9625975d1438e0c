"""A small book as an offset to a larger experience: log m = reference + gap(x)."""

from dataclasses import replace

import numpy as np

from engine.arrays import Floats
from engine.projection.p_splines import smoothest_adequate, splines, splines_to_cover
from engine.projection.poisson import Fit, fit_poisson, linear, overall_log_rate, roughness
from engine.projection.single_ages import on_bands
from engine.projection.surfaces import Experience, Projection, ProjectionError, middles


def offset_to(reference: Projection, book: Experience, rng: np.random.Generator) -> Projection:
    """The book's rates, at the reference's ages and years.

    The gap is a P-spline in age with first differences penalised, so with little data it is the
    constant of Leandro (2005). Outside the book's ages the nearest gap applies.
    """
    book.check(least_groups=1, least_years=1)
    if book.first_year < reference.first_year or book.bands[0, 0] < reference.bands[0, 0]:
        raise ProjectionError(
            f"the reference starts in {reference.first_year} at age {reference.bands[0, 0]}, "
            f"and the book before it, in {book.first_year} at age {book.bands[0, 0]}"
        )
    matched, years = on_bands(reference, book.bands), book.years - reference.first_year
    expected = book.exposure * matched.rates[:, years]
    ages = middles(book.bands)
    count = splines_to_cover(np.ptp(ages))
    predictor = linear(splines(np.repeat(ages, len(years)), ages[-1], count))

    def fit_at(weights: Floats, start: Floats) -> Fit:
        penalty = weights[0] * roughness(count, 1)
        return fit_poisson(predictor, penalty, book.deaths, expected, start)

    level = overall_log_rate(book.deaths, expected)
    _, fit = smoothest_adequate(fit_at, np.full(count, level), 1, int(np.count_nonzero(expected)))
    basis = splines(np.clip(middles(reference.bands), ages[0], ages[-1]), ages[-1], count)

    draws = None
    if reference.draws is not None and matched.draws is not None:
        # The book's deaths are given, so a draw that expects more of them has a smaller gap.
        expects = np.einsum("dat,at->d", matched.draws[..., years], book.exposure) / expected.sum()
        gaps = np.exp(basis @ fit.draw(len(expects), rng).T).T / expects[:, None]
        draws = reference.draws * gaps[..., None]
    return replace(
        reference,
        rates=reference.rates * np.exp(basis @ fit.coefficients)[:, None],
        draws=draws,
        dispersion=fit.dispersion,
        converged=reference.converged and fit.converged,
        parameters=reference.parameters
        | {"ratio_to_reference": float(np.exp(level)), "gap_dimension": fit.dimension},
    )
