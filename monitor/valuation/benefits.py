"""The best estimate by kind of benefit, and the shocks that spouses' pensions make matter."""

import math

import numpy as np
import polars as pl

from engine.capital.portfolio import ON_BOTH
from engine.capital.regimes import Regime
from engine.capital.standard import best_estimates, costs_of_deaths
from monitor.valuation.inputs import BENEFITS, IN_PAYMENT, NO_GROUP, Inputs, Json
from monitor.valuation.pieces import Piece


class Benefits:
    """It is shown a book piece by piece."""

    def __init__(self, inputs: Inputs, regime: Regime) -> None:
        self._points, self._regime = inputs.points, regime
        self._kinds = sorted(inputs.points["benefit"].drop_nulls().unique())
        self._values = np.zeros(len(BENEFITS))
        couples = inputs.points["unit"].filter(inputs.points["second_group"] != NO_GROUP)
        # For each shock: what it costs each couple, and all the single lives.
        self._of_couples = np.zeros((2, int(couples.to_numpy().max(initial=-1)) + 1))
        self._of_singles = np.zeros(2)

    def add(self, piece: Piece, points: pl.DataFrame) -> None:
        if len(self._kinds) > 1:
            values = best_estimates(piece.at())
            self._values += np.bincount(points["benefit"].to_numpy(), values, len(BENEFITS))
        if self._of_couples.size:
            costs = costs_of_deaths(piece.at(), self._regime)
            coupled = (points["second_group"] != NO_GROUP).to_numpy()
            units = points["unit"].to_numpy()[coupled]
            for by_couple, own in zip(self._of_couples, costs[:, coupled], strict=True):
                np.add.at(by_couple, units, own)
            self._of_singles += costs[:, ~coupled].sum(axis=1)

    def shown(self, best_estimate: float) -> Json:
        return {"by_benefit": self._by_benefit(best_estimate), **self._shocks()}

    def _by_benefit(self, best_estimate: float) -> Json:
        if not self._kinds:
            return {}
        # The rest is guaranteed after a death, or is the only kind and was not valued apart.
        values = self._values.copy()
        values[IN_PAYMENT if len(self._kinds) > 1 else self._kinds[0]] += (
            best_estimate - values.sum()
        )
        paid = self._points["benefit", "amount"].filter(self._points["on"] != ON_BOTH)
        return {
            BENEFITS[kind]: {
                "annual_amount": math.fsum(paid.filter(benefit=kind)["amount"]),
                "best_estimate": float(values[kind]),
            }
            for kind in self._kinds
        }

    def _shocks(self) -> Json:
        """The regulation applies each only to the policies whose value it raises."""
        if not self._of_couples.size:
            return {}
        return {
            name: {
                "shock": getattr(self._regime, name),
                "scr": float(np.maximum(couples, 0).sum()),
                "whole_book_change": float(couples.sum() + singles),
            }
            for name, couples, singles in zip(
                ("mortality_shock", "catastrophe_shock"),
                self._of_couples,
                self._of_singles,
                strict=True,
            )
        }
