import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import hetmean_fast as hm
from tests.helpers import draw, example

SAMPLES = {
    "newcomb": example("newcomb"),
    "six decades": draw("six-decades", 500),
    "one value": [2.0],
    "two values": [1.0, 2.0],
    "constant": [3.0] * 20,
    "far outlier": [*draw("equal", 50), 1e300],
    "timestamps": 1.7e9 + draw("equal", 50) / 1000,
}


@pytest.mark.parametrize("name", SAMPLES)
def test_the_figure_has_four_panels_that_render(name):
    figure = hm.fit(SAMPLES[name]).plot()
    figure.canvas.draw()
    assert [ax.get_title().split()[0] for ax in figure.axes] == [
        "Data",
        "Fitted",
        "Profile",
        "Optimality:",
    ]
    pyplot.close(figure)


@pytest.mark.parametrize("name", ["newcomb", "six decades"])
def test_panels_draw_the_fit_on_the_users_axes(name):
    fit, axes = hm.fit(SAMPLES[name]), Figure().subplots(4)
    for panel, ax in zip(
        (hm.plots.density, hm.plots.atoms, hm.plots.gradient, hm.plots.profile), axes, strict=True
    ):
        assert panel(fit, ax) is ax
    assert not pyplot.get_fignums()
    heights, edges, _ = axes[0].patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1)
    assert axes[0].get_xscale() == ("linear" if name == "newcomb" else "symlog")
    assert axes[1].lines[0].get_ydata().sum() == pytest.approx(1)
    assert axes[2].lines[1].get_ydata().max() == pytest.approx(1, abs=1e-3)
    assert axes[3].lines[0].get_ydata().max() == pytest.approx(0, abs=0.01)


def test_labels_are_shown_as_typed():
    table = hm.simulate({r"$\oops{$": "equal"}, [10, 20], repeats=3, estimators={"_$x$": "mean"})
    ax = hm.plots.errors(table, Figure().add_subplot())
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_texts()[0].get_text() == r" _\$x\$"


def test_a_nan_fit_is_refused():
    with pytest.raises(ValueError, match="nothing to plot"):
        hm.fit([np.nan], nan_policy="propagate").plot()
