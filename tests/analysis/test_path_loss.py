import numpy as np
import pytest
from drives import receding_drive, record_of
from gnuradio.multipath import InputError, fit_path_loss


def heard(distances, snrs):
    """Frames without paths, over noise at -80 dBFS."""
    return [
        record_of([], distance_m=distance, snr_db=snr, power_dbfs=-80 + 10 * np.log10(1 + 10 ** (snr / 10)))
        for distance, snr in zip(distances, snrs, strict=True)
    ]


@pytest.mark.parametrize("exponent", [1.7, 2.7])
def test_a_simulated_drive_gives_its_exponent(exponent):
    records = receding_drive(exponent, 700, shadowing_db=3)
    fit = fit_path_loss(records)
    assert len(records) < 650 and fit.weak_frames > 50
    assert fit.exponent == pytest.approx(exponent, abs=0.1)
    assert fit.scatter_db == pytest.approx(3, abs=0.4)


def test_lost_frames_bias_least_squares_but_not_the_fit():
    rng = np.random.default_rng(0)
    distance = np.geomspace(10, 1000, 8000)
    snr = 45 - 25 * np.log10(distance / 10) + 6 * rng.standard_normal(len(distance))
    arrived = (snr > 7 + rng.standard_normal(len(snr))) & (rng.random(len(snr)) > 0.2)  # Some collide.
    assert -np.polyfit(10 * np.log10(distance[arrived]), snr[arrived], 1)[0] < 2.2
    fit = fit_path_loss(heard(distance[arrived], snr[arrived]))
    assert fit.exponent == pytest.approx(2.5, abs=0.1)
    assert (fit.power_at_10_m_dbfs, fit.scatter_db) == pytest.approx((-35, 6), abs=0.5)


def test_free_space_without_scatter():
    distance = np.linspace(20, 200, 30)
    assert fit_path_loss(heard(distance, 70 - 20 * np.log10(distance))).exponent == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(
    ("distances", "snrs", "reason"),
    [
        ([None] * 50, [30] * 50, "there are 0"),
        (np.linspace(10, 100, 50), [5] * 50, "well above the noise"),
        (np.linspace(50, 55, 50), [30] * 50, "only from 50 to 55 m"),
        (np.linspace(10, 100, 50), 12 + np.tile([0.1, 0.1, 0.2, 0.5, 4], 10), "too close to the noise"),
    ],
)
def test_it_says_why_there_is_no_fit(distances, snrs, reason):
    with pytest.raises(InputError, match=reason):
        fit_path_loss(heard(distances, snrs))


@pytest.mark.parametrize("scatter_db", [0, 3])
def test_wrong_fixes_that_remain_do_not_move_the_exponent(scatter_db):
    rng, distance = np.random.default_rng(1), np.linspace(220, 24, 400)
    snr = 80 - 20 * np.log10(distance) + scatter_db * rng.normal(size=400)
    distance[-50:] = np.linspace(300, 900, 50)
    assert -np.polyfit(10 * np.log10(distance), snr, 1)[0] < 1
    fit = fit_path_loss(heard(distance, snr))
    assert fit.exponent == pytest.approx(2, abs=0.2 if scatter_db else 1e-3) and fit.stray_frames >= 48


def test_a_pool_has_one_exponent_and_a_level_for_each_address():
    rng, records = np.random.default_rng(2), []
    for car in range(60):  # The loud cars are the distant ones, which would flatten a common line.
        distance = np.geomspace(10, 40, 40) * (1 + car / 6)
        snr = 45 + car / 3 - 27 * np.log10(distance / 10) + 3 * rng.normal(size=40)
        records += [record | {"transmitter": f"car {car}"} for record in heard(distance, snr)]
    fit = fit_path_loss(records, pool=True)
    assert (fit.exponent, fit.scatter_db, fit.frames) == pytest.approx((2.7, 3, 2400), rel=0.04)
    assert list(fit.levels_dbfs.values()) == pytest.approx(-35 + np.arange(60) / 3, abs=2)
    assert len(fit_path_loss(records).levels_dbfs) == 1
