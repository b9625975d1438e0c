"""The [causes] section: a fitted model of deaths by cause."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import ValidationInfo, field_validator

from engine.arrays import Floats, Ints
from engine.creditrisk.model import Parameters
from engine.tables.life_table import AGES
from monitor.errors import InputError
from monitor.identity import stable_id
from monitor.settings.section import Section, folder_of
from monitor.studies.age_groups import group_of
from monitor.studies.icd import Classifier
from monitor.studies.model_file import FittedModel, load_model

_SEXES = ("M", "F")


@dataclass(frozen=True)
class CauseModel:
    """The mean of a fit's draws.

    A *cell* is a sex, men first, and an age group. The ages below and above the model's groups
    are a group each.
    """

    name: str
    fitted: FittedModel

    @property
    def causes(self) -> list[str]:
        return self.fitted.causes

    @property
    def variances(self) -> Floats:
        """Of the factors, which are the causes after the first."""
        return np.asarray(self._mean.variance[0])

    @cached_property
    def classifier(self) -> Classifier:
        return Classifier(self.fitted.factors)

    @cached_property
    def group_of_age(self) -> Ints:
        ages, groups = np.arange(AGES), self.fitted.age_groups
        beyond = ages > (AGES if groups[-1].last is None else groups[-1].last)
        return np.asarray(group_of(ages, groups) + (ages >= groups[0].first) + beyond)

    @property
    def is_fitted(self) -> NDArray[np.bool_]:
        """For each cell."""
        groups = np.pad(np.ones(len(self.fitted.age_groups), dtype=bool), 1)
        return np.concatenate([groups & (sex in self.fitted.sexes) for sex in _SEXES])

    def cells(self, is_female: ArrayLike, ages: ArrayLike) -> Ints:
        groups = self.group_of_age[np.clip(np.asarray(ages), 0, AGES - 1)]
        return np.asarray(np.asarray(is_female) * (len(self.fitted.age_groups) + 2) + groups)

    def weights(self, years: ArrayLike) -> Floats:
        """[year, cell, cause]. A cell that was not fitted takes the nearest that was."""
        fitted, groups = self.fitted.sexes, np.arange(len(self.fitted.age_groups))
        sexes = [fitted.index(sex) if sex in fitted else 0 for sex in _SEXES]
        weights = self._mean.weights(years)[0][:, sexes][:, :, np.pad(groups, 1, "edge")]
        return np.asarray(weights.reshape(len(weights), len(self.is_fitted), len(self.causes)))

    @cached_property
    def fingerprint(self) -> str:
        """Of all that results rest on, and so not of the file's name."""
        fitted = self.fitted
        figures = [self.weights([fitted.years[0], fitted.years[-1] + 10]), self.variances]
        return stable_id(
            [vars(factor) for factor in fitted.factors],
            [fitted.sexes, fitted.age_groups, fitted.converged],
            [each.round(11).tolist() for each in figures],
        )

    @cached_property
    def _mean(self) -> Parameters:
        return self.fitted.parameters.mean()


class Causes(Section):
    model: CauseModel

    @field_validator("model", mode="plain")
    @classmethod
    def _load(cls, file: object, info: ValidationInfo) -> CauseModel:
        if not isinstance(file, str):
            raise ValueError("should be the name of a file from `mortmon fit --output`")
        try:
            return CauseModel(Path(file).name, load_model(folder_of(info) / file))
        except InputError as error:
            raise ValueError(str(error)) from error
