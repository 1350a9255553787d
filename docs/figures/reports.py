"""Photographs real reports in the chromium on PATH: python docs/figures/reports.py"""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

STUDIES = Path(__file__).parents[2] / "scenarios" / "studies"
# For each picture: the command, the part of its report, how many pixels of that, and where the slider stands.
PICTURES = {
    "report": (["run", "teleop-wall"], "body", 1130, "12"),
    "report-hils": (["run", "hils-elastomer", "--placement", "single"], "#rig", 430, None),
    "report-fit": (["identify", STUDIES / "sea-impacts.toml"], "#fit", 364, None),
}

with sync_playwright() as playwright, tempfile.TemporaryDirectory() as scratch:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    for name, (command, part, height, time) in PICTURES.items():
        folder = Path(scratch, name)
        subprocess.run([sys.executable, "-m", "cosim", *command, "--out", folder], check=True)
        page = browser.new_page(viewport={"width": 1320, "height": 1200})
        page.goto((folder / "report.html").as_uri())
        page.locator(part).evaluate("part => part.scrollIntoView()")
        if time:
            page.fill("#time", time)
        page.locator(f"{part} .main-svg").first.wait_for()
        page.wait_for_timeout(1000)
        top = page.locator(part).bounding_box()["y"]
        shot = page.screenshot(clip={"x": 0, "y": top, "width": 1320, "height": height})
        small = Image.open(io.BytesIO(shot)).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
        small.save(Path(__file__).with_name(f"{name}.png"), optimize=True)
