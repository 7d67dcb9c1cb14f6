"""The HTML report."""

from html.parser import HTMLParser

import numpy as np
import xarray

from l1dist import sweep
from l1dist._cli import run
from l1dist._sweeps.figures import performance_ratios, recovery_rate

INF = np.inf


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_ratios_and_rates_by_hand():
    dims = ("repeat", "method")
    cube = xarray.Dataset(
        {
            "products": (dims, [[2.0, 6.0], [1.0, 4.0], [3.0, 3.0], [0.0, 0.0], [1.0, np.nan]]),
            "solved": (dims, np.array([[1, 1], [0, 1], [0, 0], [1, 1], [1, 0]], bool)),
            "status": (dims, [["any", "any"]] * 4 + [["any", "pending"]]),
            "recovered": (dims, [[1, 1], [np.nan, 0], [0, 0], [1, 0], [1, np.nan]]),
        }
    )
    assert performance_ratios(cube, "products").tolist() == [[1, 3], [INF, 1], [INF, INF], [1, 1]]
    assert recovery_rate(cube).values.tolist() == [0.6, 0.25]


def test_the_page_is_self_contained_and_names_stay_text(tmp_path):
    name = r"_<script>$\nope$</script>"

    def fails(A, b):
        raise ValueError("<img src=x>")

    methods = [{"label": name}, {"method": fails}]
    spec = {"title": "<b>", "problem": "recovery", "solve": "basis_pursuit", "methods": methods}
    grid = {"m": [4, 30], "n": 40, "k": 3}
    cube = sweep(spec | {"repeats": 2, "grid": grid}, tmp_path / "cube.zarr")
    assert run(["report", str(tmp_path / "cube.zarr"), "--out", str(tmp_path / "r.html")]) == 0
    page = Page((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert not {"script", "img", "b", "link"} & set(page.tags)
    assert page.tags.count("svg") == 2 and all(link.startswith("#") for link in page.links)
    assert page.texts.count("ValueError: <img src=x>") == 4 and name in page.texts
    assert f"{cube.rel_error[0, 0].mean().item():.4g}" in page.texts


def test_report_refuses_what_is_no_cube(tmp_path, capsys):
    assert run(["report", str(tmp_path / "none.zarr"), "--out", str(tmp_path / "r.html")]) == 2
    assert "no store" in capsys.readouterr().err and not any(tmp_path.iterdir())
