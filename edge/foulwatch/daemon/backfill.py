from foulwatch.daemon.recorder import Recorder
from foulwatch.site import Site


def adopt(site: Site, recorder: Recorder) -> None:
    raise NotImplementedError
