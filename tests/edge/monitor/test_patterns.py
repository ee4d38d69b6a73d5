import math
from collections import Counter

import numpy as np
import pytest

from foulwatch.monitor.diagnosis.charts import PATTERNS, Patterns

SERIES = {
    "beyond": [0.2, -0.4, 3.2],
    "run": [1.2, 1.6, 1.1, 1.4] * 3,
    "trend": [0.5, -1.2, -0.8, -0.3, 0.2, 0.7, 1.2, 1.6, 1.9],
    "crowding": [2.5, -2.4, 0.3, 2.6, -2.7],
    "periodic": [1.8 * math.sin(2 * math.pi * n / 7) for n in range(70)],
    "calm": [0.3, -0.2, -0.5, 0.9, 0.1] * 3,
}


def shown(points):
    patterns = Patterns()
    return [patterns.add(z) for z in points]


@pytest.mark.parametrize("name", PATTERNS)
def test_each_of_the_six_is_told_from_the_others(name):
    found = shown(SERIES[name])
    assert found[-1] == name
    assert set(found) == {None, name}


@pytest.mark.parametrize("correlation", [0, 0.5, 0.8])
def test_autocorrelated_noise_is_mostly_quiet(correlation):
    points = [0.0]
    for shock in np.random.default_rng(1).normal(size=10_000).tolist():
        points.append(correlation * points[-1] + math.sqrt(1 - correlation**2) * shock)
    counts = Counter(shown(points))
    assert counts[None] + counts["calm"] > 0.97 * len(points)
