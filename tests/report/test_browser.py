import html as markup
import json
import os
import shutil
import subprocess

import pytest

from ckdsl.analysis.record import Record
from ckdsl.report import html

from .report_cases import HOSTILE, read, result

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# The report allows no script, so a page around it takes the measurements.
MEASURE = """
onload = () => {
  const facts = [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => {
    const all = (selector) => [...page.querySelectorAll(selector)];
    return {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      images: all("img").map((image) => image.naturalWidth && image.width),
      formulas: all(".math path").map((path) => path.getBoundingClientRect().height),
      names: all("#findings .name").map((cell) => cell.innerText),
      injected: all("b, i, script").length,
      rule: page.defaultView.getComputedStyle(all("#guarantee .box")[0]).borderLeftWidth,
    };
  });
  document.body.textContent = JSON.stringify(facts);
};
"""


@pytest.mark.skipif(BROWSER is None, reason="no Chromium on PATH")
def test_the_report_renders_on_a_desk_and_on_a_phone(tmp_path):
    report = markup.escape(html.page(Record.from_dict(result("hostile").to_dict())))
    frames = "".join(f'<iframe width="{width}" srcdoc="{report}"></iframe>' for width in (1100, 360))
    file = tmp_path / "frames.html"
    file.write_text(f'<!DOCTYPE html><meta charset="utf-8"><script>{MEASURE}</script>{frames}', "utf-8")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [BROWSER, *FLAGS, *as_root, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    done = subprocess.run([*command, file.as_uri()], capture_output=True, timeout=120, check=True)

    desk, phone = json.loads(read(done.stdout.decode()).all("body")[0].raw)
    for seen in (desk, phone):
        assert seen["overflow"] == seen["injected"] == 0
        assert len(seen["images"]) == 6 and min(seen["images"]) > 280
        assert len(seen["formulas"]) >= 4 and min(seen["formulas"]) > 10
        assert set(HOSTILE[:-1]) <= {name.removesuffix(" (curved)") for name in seen["names"]}
        assert seen["rule"] == "4px"
