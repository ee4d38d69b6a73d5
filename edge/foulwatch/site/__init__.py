"""The site file: YAML in, typed objects in SI units out."""

from foulwatch.site.exchanger import Exchanger
from foulwatch.site.load import load_site, parse_site
from foulwatch.site.model import Site
from foulwatch.site.signal import Signal

__all__ = ["Exchanger", "Signal", "Site", "load_site", "parse_site"]
