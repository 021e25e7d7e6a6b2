"""Writes docs/gallery.md and its pictures, with the extra `peers`: OMP_NUM_THREADS=1 python -m benchmarks.gallery"""

from benchmarks.gallery import EXHIBITS, SAMPLES
from benchmarks.gallery.page import HEADING, section

if __name__ == "__main__":
    docs = SAMPLES.parent / "docs"
    sections = [section(exhibit, docs / "gallery") for exhibit in EXHIBITS]
    (docs / "gallery.md").write_text(HEADING + "".join(sections), encoding="utf-8")
