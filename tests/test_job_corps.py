"""The paper's two Job Corps studies, under both methods."""

import pytest

import seqkernel as sk

pytestmark = pytest.mark.usefixtures("job_corps")


def model(kind, study):
    loaded = sk.datasets.load_job_corps(study)
    return kind(loaded.data, **loaded.roles)


@pytest.mark.slow
def test_published_mediation():
    fit = model(sk.Mediation, "mediation").fit("paper")
    total, _, indirect = fit.effects(480, 1600).estimate
    assert fit.n == 2913
    assert total == pytest.approx(-0.09, abs=0.005)  # figures given to two decimals
    assert indirect == pytest.approx(0, abs=0.005)


@pytest.mark.slow
def test_published_time_varying():
    fit = model(sk.GFormula, "time_varying").fit("paper")
    assert fit.n == 3141
    assert fit.predict([40, 880], 40) == pytest.approx([55, 64], abs=0.5)  # given as whole numbers


@pytest.mark.slow
def test_default_method_agrees_with_the_published_effects_within_its_intervals():
    arrests = model(sk.Mediation, "mediation").fit().effects(480, 1600).to_frame()
    assert arrests["conf_low"][0] < -0.09 < arrests["conf_high"][0] and arrests["estimate"][0] < 0
    assert abs(arrests["estimate"][2]) < 0.01
    gain = model(sk.GFormula, "time_varying").fit().contrast((880, 40), (40, 40)).to_frame()
    assert gain["conf_low"][0] < 64 - 56 < gain["conf_high"][0] and gain["estimate"][0] > 0
