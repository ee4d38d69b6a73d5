"""The site file: YAML in, typed objects in SI units out."""

from pathlib import Path

from foulwatch.site.exchanger import Exchanger
from foulwatch.site.load import load_site, parse_site
from foulwatch.site.model import Site
from foulwatch.site.signal import Signal

__all__ = ["SCHEMA_FILE", "Exchanger", "Signal", "Site", "load_site", "parse_site"]

SCHEMA_FILE = Path(__file__).with_name("foulwatch.schema.json")  # for editors; `make reference`
