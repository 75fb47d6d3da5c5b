import matplotlib as mpl
from matplotlib.image import imread

from pipeline.report.style import chart, save_png


def ink(path, title, **notes):
    with chart(2.0) as axes:
        axes.plot([0, 1], label="A long entry in the legend")
        axes.figure.legend(loc="outside upper left")
        save_png(axes, path, title, **notes)
    return imread(path)[..., :3].min(axis=2) < 1


def test_the_title_is_above_the_legend_and_the_flag_below_the_chart(tmp_path):
    bare = ink(tmp_path / "bare.png", "")
    titled = ink(tmp_path / "titled.png", "From $1 to $2_{")
    first_row = bare.any(axis=1).argmax()
    assert titled[:first_row].any()
    assert (titled[first_row:] == bare[first_row:]).all()

    flagged = ink(tmp_path / "flagged.png", "", illustrative=True)
    assert flagged.any(axis=1).sum() > bare.any(axis=1).sum() + 10


def test_the_style_neither_takes_nor_changes_the_callers_settings(tmp_path):
    plain = ink(tmp_path / "plain.png", "Title")
    with mpl.rc_context({"lines.linewidth": 9, "font.size": 30}):
        assert (ink(tmp_path / "styled.png", "Title") == plain).all()
        assert mpl.rcParams["font.size"] == 30
