"""The heat that exchangers pass, alone or in series.

At steady flows an exchanger's duty is Q = G·(hot inlet − cold inlet), where G = ε·C_min follows
from its K (the effectiveness-NTU method). A change of one duty moves that outlet by ΔQ/C, and so
the inlet of whatever it feeds. For a whole train that is one linear system,

    Q = G·(usual spans − M·(Q − usual duties))

and what arrives at the train's end is the sum of the duties.
"""

from collections.abc import Mapping

import numpy as np

from foulwatch.inference.cycle import Array
from foulwatch.monitor.survey import Survey
from foulwatch.site import Exchanger, Site

_LEVELS = np.concatenate([np.linspace(0, 2, 41), np.geomspace(2.2, 1000, 24)])


class Conductance:
    """G in W/K, against the deposit in limits."""

    def __init__(self, exchanger: Exchanger, survey: Survey) -> None:
        usual = survey.usual
        coefficients = 1 / (usual.clean + usual.limit * _LEVELS)
        duties = np.array([usual.service.duty(exchanger, k) for k in coefficients.tolist()])
        level = (survey.result.r_f_trend or 0.0) / usual.limit
        if usual.shortfall:  # the controller would take no more than meets its set point
            duties = np.minimum(duties, np.interp(level, _LEVELS, duties) + usual.shortfall)
        elif usual.shortfall is not None:  # so far its valve makes up for the deposit
            duties = np.full_like(duties, usual.duty)
        self._table = duties / usual.span
        self.clean, self.at_limit, self.now = map(float, self(np.array([0.0, 1.0, level])))

    def __call__(self, levels: Array) -> Array:
        return np.asarray(np.interp(levels, _LEVELS, self._table))

    def taken(self, levels: Array) -> Array:
        """By these deposits, from the clean exchanger's."""
        return self.clean - self(levels)


class Train:
    """Exchangers that `feeds` joins; most trains have one."""

    def __init__(self, site: Site, surveys: Mapping[str, Survey]) -> None:
        self.names = list(surveys)
        self.conductances = [Conductance(site.exchangers[n], s) for n, s in surveys.items()]
        self.clean = np.array([conductance.clean for conductance in self.conductances])
        self.share = float(np.mean([survey.running.share for survey in surveys.values()]))
        usual = [survey.usual for survey in surveys.values()]
        self._coupling = np.zeros((len(usual),) * 2)
        for side in ("hot", "cold"):
            rates = np.array([getattr(own, f"{side}_rate") for own in usual])
            feeds = [site.exchangers[name].sides[side].feeds for name in self.names]
            # Streams that meet mix by their heat capacity rates.
            mix = np.where([[name in fed for fed in feeds] for name in self.names], rates, 0.0)
            mix /= np.maximum(mix.sum(axis=1, keepdims=True), 1e-9)
            self._coupling += np.linalg.solve(np.eye(len(usual)) - mix, mix) / rates
        self._drive = np.array([own.span for own in usual])
        self._drive += self._coupling @ np.array([own.duty for own in usual])

    def heat(self, conductances: Array) -> Array:
        """W at the train's end, for each row of [moment, exchanger]."""
        if len(self.names) == 1:
            return np.asarray(conductances[:, 0] * self._drive[0])
        system = np.eye(len(self.names)) + conductances[:, :, None] * self._coupling
        duties = np.linalg.solve(system, (conductances * self._drive)[:, :, None])
        return np.asarray(duties.sum(axis=(1, 2)))

    def worth(self, conductances: Array, member: int) -> tuple[Array, Array]:
        """W at the end for each W/K of one member, the others being as given: for what a deposit
        takes from it, and for all of it, when it is bypassed."""
        own = self.conductances[member]
        fouled = min((own.clean + own.at_limit) / 2, 0.99 * own.clean)

        def heat(conductance: float) -> Array:
            changed = conductances.copy()
            changed[:, member] = conductance
            return self.heat(changed)

        clean = heat(own.clean)
        return (clean - heat(fouled)) / (own.clean - fouled), (clean - heat(0.0)) / own.clean


def trains_of(site: Site, surveys: Mapping[str, Survey]) -> list[Train]:
    groups = {name: {name} for name in surveys}
    for name in surveys:
        exchanger = site.exchangers[name]
        for fed in filter(surveys.__contains__, (*exchanger.hot.feeds, *exchanger.cold.feeds)):
            joined = groups[name] | groups[fed]
            groups |= dict.fromkeys(joined, joined)
    members = dict.fromkeys(tuple(n for n in surveys if n in group) for group in groups.values())
    return [Train(site, {name: surveys[name] for name in names}) for names in members]
