"""A fitted model as one file: a zip of NumPy arrays, with a JSON header and no pickle."""

import io
import json
import logging
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from engine.arrays import Floats
from engine.creditrisk.model import DRAWN, Parameters
from monitor.errors import InputError
from monitor.sheets.source import check_size, name_of, read_bytes
from monitor.sheets.writing import replacing
from monitor.studies.age_groups import AgeGroup

log = logging.getLogger(__name__)

FORMAT = 1
MOST_DRAWS = 1000
IDIOSYNCRATIC = "idiosyncratic"
# Past this spread, a factor's mean of 1 no longer ties its cause's weight to the cause's deaths.
_LOOSE_FACTOR = 0.5
_KIND = "mortmon model"
_HEADER = "model.json"
_ARRAYS = ("ages", "cohorts", *DRAWN, "population")


@dataclass(frozen=True)
class Factor:
    name: str
    icd10: str | None = None  # as the data gave it, such as C00-D48


@dataclass(frozen=True)
class FittedModel:
    parameters: Parameters
    sexes: tuple[str, ...]  # "M" before "F"; a study may have only one
    age_groups: tuple[AgeGroup, ...]  # rising, with no gap
    years: tuple[int, ...]  # those fitted, rising
    factors: tuple[Factor, ...]  # causes 1 to K
    population: Floats  # [year, sex, age group]; 0 if left out
    converged: bool = True
    method: str = "mcmc"  # "map" and "moments" give one draw, and so no parameter risk
    max_rhat: float | None = None
    min_ess: float | None = None

    @property
    def causes(self) -> list[str]:
        """The names along the last axis of the weights."""
        return [IDIOSYNCRATIC, *(factor.name for factor in self.factors)]


def save_model(model: FittedModel, path: Path) -> None:
    """Whole or not at all, since a running monitor may be reading the path."""
    parameters = model.parameters.thinned(MOST_DRAWS)
    header = {
        "kind": _KIND,
        "format": FORMAT,
        "method": model.method,
        "converged": model.converged,
        "max_rhat": model.max_rhat,
        "min_ess": model.min_ess,
        "sexes": model.sexes,
        "age_groups": [group.label for group in model.age_groups],
        "years": model.years,
        "factors": [{"name": factor.name, "icd10": factor.icd10} for factor in model.factors],
        "origin": parameters.origin,
        "central": parameters.central,
    }
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        # A bare ZipInfo has a fixed date, so the same fit gives the same bytes.
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, indent=2))
        for name in _ARRAYS:
            content = io.BytesIO()
            np.save(content, getattr(model if name == "population" else parameters, name))
            entry = zipfile.ZipInfo(f"{name}.npy")
            archive.writestr(entry, content.getvalue(), zipfile.ZIP_DEFLATED)
    with replacing(path) as unfinished:
        unfinished.write_bytes(packed.getvalue())


def load_model(path: Path) -> FittedModel:
    """Warns if the fit had not converged, or has a loose factor."""
    name, content = name_of(path), read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(name, len(content), sum(entry.file_size for entry in archive.infolist()))
            header = json.loads(archive.read(_HEADER))
            if header["kind"] != _KIND:
                raise ValueError(header["kind"])
            if header["format"] > FORMAT:
                raise InputError(
                    f"{name} is a model of format {header['format']}, and this version reads up "
                    f"to {FORMAT}; upgrade mortmon"
                )
            arrays = {
                key: np.load(io.BytesIO(archive.read(f"{key}.npy")), allow_pickle=False)
                for key in _ARRAYS
            }
        model = _assemble(header, {key: array.astype(float) for key, array in arrays.items()})
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, MemoryError),
        *(LookupError, TypeError, ValueError, AttributeError),
    ) as error:
        raise InputError(
            f"{name} is not a model from `mortmon fit --output`, or is damaged ({error})"
        ) from error
    if not model.converged:
        log.warning("%s is a fit that had NOT CONVERGED; do not rely on results from it", name)
    warn_of_loose_factors(model)
    return model


def warn_of_loose_factors(model: FittedModel) -> None:
    for factor, variances in zip(model.factors, model.parameters.variance.T, strict=True):
        if np.sqrt(variances).mean() > _LOOSE_FACTOR:
            log.warning(
                "warning: the factor for %s has a standard deviation of %.2f, so its fitted rates "
                "and forecasts can lie far from its recent deaths; consider fewer years or factors",
                *(factor.name, np.sqrt(variances.mean())),
            )


def _assemble(header: dict[str, Any], arrays: dict[str, Any]) -> FittedModel:
    groups = tuple(filter(None, map(AgeGroup.parse, header["age_groups"])))
    factors = tuple(Factor(str(factor["name"]), factor["icd10"]) for factor in header["factors"])
    sexes, years = tuple(header["sexes"]), tuple(map(int, header["years"]))
    draws, knots, causes = len(arrays["alpha"]), len(arrays["cohorts"]), len(factors) + 1
    cells = (len(sexes), len(groups))
    shapes: dict[str, tuple[int, ...]] = {
        "ages": (len(groups),),
        "cohorts": (knots,),
        **dict.fromkeys(("alpha", "beta", "zeta", "eta"), (draws, *cells)),
        "kappa": (draws, len(sexes), knots),
        **dict.fromkeys(("u", "v"), (draws, *cells, causes)),
        **dict.fromkeys(("phi", "psi"), (draws, causes)),
        "variance": (draws, len(factors)),
        "population": (len(years), *cells),
    }
    for name, shape in shapes.items():
        if arrays[name].shape != shape or not np.isfinite(arrays[name]).all():
            raise ValueError(f"{name} should be finite numbers of shape {shape}")
    if (arrays["variance"] < 0).any() or min(arrays["eta"].min(), arrays["psi"].min()) <= 0:
        raise ValueError("a variance or a trend reduction is out of range")
    if sexes not in (("M",), ("F",), ("M", "F")) or not years:
        raise ValueError("it has no years, or unknown sexes")
    population = arrays.pop("population")
    return FittedModel(
        Parameters(origin=float(header["origin"]), central=bool(header["central"]), **arrays),
        sexes,
        groups,
        years,
        factors,
        population,
        header["converged"] is True,
        str(header["method"]),
        header["max_rhat"],
        header["min_ess"],
    )
