"""The figure of one fitted item."""

import numpy as np
import pytest

from runners.io.tables.cells import ReadOptions
from runners.shop.fitting.fit import fit_sources, read_sources
from runners.shop.fitting.page import history_figure
from tests.fitting.samples import sales


def drawn(lines):
    (fitted,) = fit_sources(read_sources(lines, None, ReadOptions(), None, pytest.fail), pytest.fail).fits
    return history_figure(fitted)


def test_the_curve_is_the_true_demand_and_a_kept_price_has_none():
    def curves(lines):
        return [line for line in drawn(lines).axes[0].lines if line.get_marker() == "None"]

    (curve,) = curves(sales())
    assert curve.get_ydata() == pytest.approx(400 / curve.get_xdata() ** 2, rel=0.05)
    assert curves(sales(elasticity=-1)) == []


@pytest.mark.parametrize(("goods", "money"), [(1, 1), (600, 25_000), (1e-4, 0.01)])
def test_labels_stay_inside_the_figure(goods, money):
    lines = sales()
    figure = drawn(lines.assign(units=lines.units * goods, price=lines.price * money))
    corners = figure.get_tightbbox().get_points()
    assert np.all((corners >= 0) & (corners <= figure.get_size_inches()))


def test_a_price_that_never_moved_is_not_drawn():
    assert [axes.get_ylabel() for axes in drawn(sales(price=2.0)).axes] == ["Units per day"]
    assert len(drawn(sales()).axes) == 3
