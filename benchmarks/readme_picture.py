"""Draw docs/verify.png, the picture in the README: python benchmarks/readme_picture.py"""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import theorycheck as tc

result = tc.verify("quantile((X - mean(X))/sd(X), 0.9)", "X ~ gamma(3, 1)", rng=1)
figure = Figure(figsize=(12, 3.4), layout="constrained")
for ax, kind in zip(figure.subplots(1, 3), ("influence", "variance", "distribution")):
    result.plot(kind, ax=ax)
drawn = io.BytesIO()
figure.savefig(drawn, dpi=130)
# A palette keeps the file small. Pillow comes with Matplotlib.
small = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
small.save(Path(__file__).parents[1] / "docs" / "verify.png", optimize=True)
