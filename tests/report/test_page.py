import base64
import html
import json
import os
import re
import shutil
import subprocess
import sys
from importlib import metadata
from urllib.parse import unquote
from xml.etree import ElementTree

import matplotlib
import pytest

WIDTHS = (320, 375, 1100)
# Runs in a page that holds each report in a frame of a given width, since reports themselves allow no script.
MEASURE = """
onload = () => {
  const found = {};
  for (const frame of document.querySelectorAll("iframe")) {
    const page = frame.contentDocument, all = [...page.querySelectorAll("*")];
    found[frame.name] = {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      tags: [...new Set(all.map(e => e.localName))],
      references: all.flatMap(e => [...e.attributes]).filter(a => /^(src|href|srcset|on.*)$/.test(a.name))
        .map(a => a.value).filter(value => !value.startsWith("data:image/svg+xml;base64,")),
      brokenImages: [...page.images].filter(image => !image.naturalWidth).length,
      text: page.body.textContent,
      equationLines: [...page.querySelectorAll(".tc-equation")].map(equation =>
        [...equation.querySelectorAll("math")].map(term => term.getBoundingClientRect())
          .filter((box, i, boxes) => !i || box.left < boxes[i - 1].right - 1).length),
    };
  }
  document.body.textContent = "RESULT" + encodeURIComponent(JSON.stringify(found)) + " ";
};
"""
PLANTED = '<!DOCTYPE html><div style="width: 2000px"><img src="missing.png"><script></script></div>'
ACTIVE = {"script", "link", "iframe", "object", "embed", "a", "b", "svg", "form"}


@pytest.fixture(scope="module")
def seen(made, case_names, tmp_path_factory):
    """What Chromium makes of each page at each width."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not on PATH, so pages cannot be laid out.")
    pages = {name: made(name)._page() for name in case_names} | {"planted": PLANTED}
    pages["fragment"] = "<!DOCTYPE html>" + made("hostile law")._repr_html_()
    frames = [
        f'<iframe name="{name} {width}" width="{width}" srcdoc="{html.escape(text)}"></iframe>'
        for name, text in pages.items()
        for width in WIDTHS
    ]
    folder = tmp_path_factory.mktemp("browser")
    harness = folder / "frames.html"
    harness.write_text(f'<!DOCTYPE html><meta charset="utf-8"><script>{MEASURE}</script>{"".join(frames)}', "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags.split(), f"--user-data-dir={folder / 'profile'}", harness.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout
    return json.loads(unquote(re.search(r"RESULT(%7B\S+)", shown)[1]))


def images(text):
    return [ElementTree.fromstring(base64.b64decode(found)) for found in re.findall(r'base64,([^"]+)"', text)]


@pytest.mark.slow
def test_a_page_fits_the_screen_and_refers_to_nothing(seen, case):
    for width in WIDTHS:
        found = seen[f"{case} {width}"]
        assert (found["overflow"], found["references"], found["brokenImages"]) == (0, [], 0)
        assert not ACTIVE & set(found["tags"])


@pytest.mark.slow
def test_the_browser_checks_catch_a_bad_page(seen):
    found = seen["planted 375"]
    assert found["overflow"] > 1000 and found["references"] == ["missing.png"] and found["brokenImages"] == 1
    assert "script" in found["tags"]


@pytest.mark.slow
def test_long_equations_wrap_on_a_phone(seen):
    assert sum(seen["classes 375"]["equationLines"]) > sum(seen["classes 1100"]["equationLines"])


@pytest.mark.parametrize("name", ["hostile law", "hostile thresholds", "hostile study", "fragment"])
@pytest.mark.slow
def test_hostile_names_stay_text(seen, hostile, name):
    found = seen[f"{name} 375"]
    assert hostile in found["text"]
    assert not found["overflow"] and not found["references"] and not ACTIVE & set(found["tags"])


def test_hostile_names_stay_text_in_plots(made):
    (picture,) = images(made("hostile thresholds")._page())
    words = [element.text for element in picture.iter("{http://www.w3.org/2000/svg}text")]
    assert "class <b>$^$" in words and any(word.startswith("<script>alert(1)</script>") for word in words)
    assert not [element for element in picture.iter() if element.tag.endswith("script")]


def test_the_verdict_comes_first_and_the_command_last(made):
    result = made("median")
    body = result._page().split("<body>")[1]
    text = html.unescape(re.sub("<[^>]*>", " ", body))
    assert text.split()[0] == result.verdict
    order = ["Hadamard derivative", "Steps", "Assumptions", "Checks", "Plots", result.command, "Versions"]
    assert sorted(order, key=text.index) == order
    assert re.search(r"Seed\s+1\s+Versions", text) and f"jax {metadata.version('jax')}" in text
    assert len(images(body)) == 6


def test_a_partial_result_says_so(made):
    assert "Partial result" in made("partial")._page()


def test_a_page_does_not_depend_on_matplotlibs_settings_or_change_them(made, tmp_path):
    plain = made("estimate")._page()
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black", "svg.fonttype": "path"}):
        made("estimate").save(tmp_path / "report.html")
        assert matplotlib.rcParams["svg.fonttype"] == "path"
    assert (tmp_path / "report.html").read_text("utf-8") == plain


def test_the_jupyter_fragment_styles_only_itself(made, case):
    style, body = made(case)._repr_html_().split("</style>")
    assert body.startswith('<div class="theorycheck') and "<html" not in body and "<img" not in body
    rules = re.sub(r"/\*.*?\*/|@media[^{]*\{|<style>|:(is|not)\([^)]*\)", "", style, flags=re.DOTALL)
    selectors = [one.strip() for group in re.findall(r"([^{}]+)\{", rules) for one in group.split(",")]
    assert selectors and all(one.startswith((".theorycheck", ".tc-page")) for one in selectors)


def test_a_page_needs_neither_jax_nor_pyplot(tmp_path):
    script = (
        "import sys, theorycheck as tc;"
        "tc.derive('median(X)').save('a.html'); tc.estimate('mean(x)', {'x': [1, 2, 4]}, rng=1).save('b.html');"
        "print([name for name in ('jax', 'matplotlib.pyplot') if name in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]" and images((tmp_path / "b.html").read_text("utf-8"))
