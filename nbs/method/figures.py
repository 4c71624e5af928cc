"""The two kinds of picture that several chapters draw."""

import altair as alt
import numpy as np
import pandas as pd
from scipy.stats import chi2

alt.renderers.enable("png")


def dots(rows, colour, title="", size=200, **scale) -> alt.Chart:
    """Rows of two columns, coloured by one name each. `scale` is that of the colours."""
    table = pd.DataFrame(np.asarray(rows), columns=["x", "y"]).assign(colour=np.asarray(colour))
    chart = alt.Chart(table, width=size, height=size, title=title).mark_circle(size=18, opacity=0.8)
    return chart.encode(
        alt.X("x", title=None).axis(grid=False).scale(zero=False, padding=6),
        alt.Y("y", title=None).axis(grid=False).scale(zero=False, padding=6),
        alt.Color("colour:N", title=None).scale(**scale),
    )


def ellipse(mean, covariance, colour="black", level=0.975) -> alt.Chart:
    """The outline of the region that holds the proportion `level` of a normal distribution."""
    angle = np.linspace(0, 2 * np.pi, 80)
    circle = np.sqrt(chi2.ppf(level, 2)) * np.c_[np.cos(angle), np.sin(angle)]
    outline = pd.DataFrame(mean + circle @ np.linalg.cholesky(covariance).T, columns=["x", "y"])
    line = alt.Chart(outline.reset_index()).mark_line(color=colour, strokeWidth=1.2, clip=True)
    return line.encode(alt.X("x", title=None), alt.Y("y", title=None), order="index")
