import pandas as pd
from matplotlib.markers import MarkerStyle

from trackbench.report.formats import as_latex, as_markdown, write_csv
from trackbench.report.style import assign_looks, built_in_looks, theme
from trackbench.runs.config.catalog import BUILT_IN


def one_cell(text):
    return pd.DataFrame({"name": [text]})


def test_a_name_stays_text_in_latex():
    assert r"a\_b \& 5\% \textbackslash{}input\{x\} \$ \\" in as_latex(
        one_cell(r"a_b & 5% \input{x} $")
    )
    assert r"{}[1] \\" in as_latex(one_cell("[1]"))


def test_a_name_stays_text_in_markdown():
    row = as_markdown(one_cell("mb_tbd | <i>*x*\n[a](b) 1 [0, 2]")).splitlines()[2]
    assert row == r"| mb_tbd \| \<i\>\*x\* [a\](b) 1 [0, 2] |"


def test_a_name_stays_text_in_a_spreadsheet_and_a_number_a_number(tmp_path):
    write_csv(pd.DataFrame({"name": ["=1+1"], "value": [-2.5]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines()[1] == "'=1+1,-2.5"


def test_every_built_in_tracker_has_a_colour_and_marker_of_its_own():
    looks = built_in_looks()
    assert {path.stem for path in BUILT_IN.glob("algo/*.yaml")} <= looks.keys()
    colours, markers, *_ = zip(*looks.values(), strict=True)
    assert len(set(colours)) == len(set(markers)) == len(looks)


def test_no_trackers_marker_looks_like_the_dash_of_a_papers_figure():
    with theme():
        for algo, look in built_in_looks().items():
            marker = MarkerStyle(look.marker)
            extent = marker.get_path().get_extents(marker.get_transform())
            assert extent.height > extent.width / 2, algo


def test_a_tracker_keeps_its_look_in_other_company_and_variants_differ():
    few = assign_looks({"rjmcmc": "rjmcmc", "mine": "mine"})
    many = assign_looks(
        {"fast": "rjmcmc", "trackpy": "trackpy", "mine": "mine", "rjmcmc": "rjmcmc"}
    )
    assert few.items() < many.items()
    assert len({(look.marker, look.fill) for look in many.values()}) == 4
