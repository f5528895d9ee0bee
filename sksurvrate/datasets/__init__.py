"""Small real data sets, and simulators with a known truth."""

from ._loaders import load_cgd, load_colombia, load_ghana_kenya, load_heart, load_mgus2, load_rossi
from ._simulators import make_competing_risks, make_nested_frailty, make_survival

__all__ = [
    "load_cgd",
    "load_colombia",
    "load_ghana_kenya",
    "load_heart",
    "load_mgus2",
    "load_rossi",
    "make_competing_risks",
    "make_nested_frailty",
    "make_survival",
]
