import io
from pathlib import Path

import numpy as np

import pols
from support.common import SMALL, write
from support.figures import LABELS


def test_users_labels_stay_text(trace, saved, cli):
    cli("plot", saved, "--format", "png,pdf,svg", "--out", "figures")
    assert Path("figures/t.png").read_bytes().startswith(b"\x89PNG")
    assert b"/Subtype /Image" not in Path("figures/t.pdf").read_bytes()
    texts = pols.plot(trace).legends[0].get_texts()[:3]
    assert [(t.get_text(), t.get_parse_math()) for t in texts] == [(s, False) for s in LABELS[:3]]


def test_many_curves_get_a_colour_bar():
    curves = [{"alpha": alpha, "label": f"$ {alpha} $^"} for alpha in np.geomspace(1e-3, 1e-2, 30)]
    figure = pols.plot(pols.run(SMALL | {"curves": curves}))
    figure.savefig(io.BytesIO())
    assert (len(figure.legends), len(figure.axes)) == (0, 2)


def test_a_style_sets_the_width_and_the_panels_are_stacked_to_fit(tmp_path):
    trace = pols.run(SMALL | {"panels": {"q": [0.5, 0.7, 0.9]}})
    for width, shape in ((3.4, (3, 1)), (7, (1, 3))):
        style = write(tmp_path / "column.mplstyle", f"figure.figsize: {width}, 2\nfont.size: 8")
        figure = pols.plot(trace, style=style)
        assert figure.get_figwidth() == width
        assert figure.axes[0].get_gridspec().get_geometry() == shape
