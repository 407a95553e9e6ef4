"""Each statistic at the rate at which a car sends, through the whole receiver, on channels that are known."""

import math

import numpy as np
import pytest
from drives import gaussian, measured, phase, record_of
from gnuradio.multipath import channel_statistics, fit_path_loss
from gnuradio.multipath.analysis.frames import band_of
from gnuradio.multipath.estimation.grid import OfdmGrid
from gnuradio.multipath.kernels import kernels
from gnuradio.multipath.simulation import Radios, Rays
from gnuradio.multipath.simulation.traffic import Burst, random_psdu

TAPS_NS, TAP_SHARES = np.arange(5) * 100.0, 0.5 ** np.arange(5) / 1.9375


def rayleigh_rays(rng, delays_ns, shares, most_hz, steady=0.0):
    count = 16 * len(shares)
    gains = np.sqrt(np.repeat(shares, 16) * (1 - steady) / 16) * gaussian(rng, count)
    delays, dopplers = np.repeat(delays_ns, 16), most_hz * np.cos(np.pi * rng.random(count))
    return Rays(
        np.r_[0, delays] * 1e-9, np.r_[0, dopplers], np.r_[np.sqrt(steady) * phase(rng) + 1e-9, gains]
    )


def drive(seed, count, *channel, wander_hz=0.0, **options):
    rng, bursts = np.random.default_rng(seed), []
    for index in range(count):
        rays, radios = rayleigh_rays(rng, *channel, **options), Radios(cfo_hz=9e3 + wander_hz * rng.normal())
        bursts.append(
            Burst.over_rays(index * 10**6, random_psdu(300, rng, sequence=index), 2, 1, rays, radios, 10e6)
        )
    return measured(bursts, 30, seed)


def column(records, name, window=1.0):
    return np.array([getattr(each, name) for each in channel_statistics(records, window)])


@pytest.mark.parametrize("wander_hz", [0, 1000])
def test_flat_rayleigh_fading(wander_hz):
    records = drive(0, 300, [0], [1], 200, wander_hz=wander_hz)
    for window in channel_statistics(records):
        assert math.isnan(window.rice_factor_db) and "Rayleigh" in window.reasons["rice_factor_db"]
        assert math.isnan(window.coherence_time_50_s) and "too short" in window.reasons["coherence_time_50_s"]
    assert np.sqrt(np.mean(column(records, "doppler_spread_hz") ** 2)) == pytest.approx(141, rel=0.15)
    (whole,) = channel_statistics(records, 30)
    assert (whole.rice_factor_db, whole.doppler_spread_hz) == (-40, pytest.approx(141, rel=0.12))
    # J0(2 pi 200 lag) falls to 0.9 at 0.51 ms, and to 0.5 at 1.21 ms.
    assert (whole.coherence_time_90_s, whole.coherence_time_50_s) == pytest.approx(
        (0.51e-3, 1.21e-3), rel=0.15
    )


def test_five_rayleigh_taps_that_never_change():
    records = drive(1, 200, TAPS_NS, TAP_SHARES, 300)
    assert set(column(records, "stationarity_time_s")) == {20}
    assert np.isnan(column(records, "rice_factor_db")).all()
    (whole,) = channel_statistics(records, 20)
    spread = np.sqrt(TAP_SHARES @ TAPS_NS**2 - (TAP_SHARES @ TAPS_NS) ** 2)
    assert (whole.delay_spread_ns, whole.doppler_spread_hz) == pytest.approx((spread, 212), rel=0.1)
    bandwidths = np.array([whole.coherence_bandwidth_90_hz, whole.coherence_bandwidth_50_hz])
    correlation = np.abs(np.exp(2j * np.pi * np.outer(bandwidths, TAPS_NS * 1e-9)) @ TAP_SHARES)
    assert correlation == pytest.approx([0.9, 0.5], abs=0.04)
    assert whole.rice_factor_db == -40


def test_a_line_of_sight_beside_fading_echoes_shows_in_one_second():
    factors = column(drive(2, 100, TAPS_NS + 200, TAP_SHARES, 300, steady=0.9), "rice_factor_db")
    assert np.sum(~np.isnan(factors)) >= 8
    assert np.nanmedian(factors) == pytest.approx(10 * np.log10(9), abs=1.2)


def test_rayleigh_fading_seldom_passes_for_a_steady_part_or_for_change():
    rng = np.random.default_rng(3)
    flat = [record_of([(0, 0, gaussian(rng))], n / 10) for n in range(10_000)]
    assert np.sum(column(flat, "rice_factor_db") > -40) <= 1
    taps = [
        zip(TAPS_NS, 200 * rng.normal(size=5), np.sqrt(TAP_SHARES) * gaussian(rng, 5), strict=True)
        for _ in range(2000)
    ]
    assert (
        np.median(column([record_of(each, n / 10) for n, each in enumerate(taps)], "stationarity_time_s"))
        > 80
    )


def test_slow_fading_in_many_frames_is_no_steady_part():
    rng, times = np.random.default_rng(4), np.arange(4000) / 200
    gain = np.exp(2j * np.pi * np.outer(times, np.cos(np.pi * rng.random(30)))) @ gaussian(rng, 30)
    factors = column(
        [record_of([(0, 0, g)], time) for g, time in zip(gain, times, strict=True)], "rice_factor_db"
    )
    assert np.mean(factors > 0) < 0.2


def test_a_fading_channel_that_changes_is_seen_to():
    rng = np.random.default_rng(5)
    records = [
        record_of([(0, 0, 1), *((ns + 600 * (n >= 100), 0, gaussian(rng)) for ns in (300, 450))], n / 10)
        for n in range(200)
    ]
    assert column(records, "stationarity_time_s") == pytest.approx(10, abs=1)


def test_too_few_frames_give_reasons():
    (window,) = channel_statistics([record_of([(0, 0, 1), (400, 300, 0.5)], n / 10) for n in range(3)])
    absent = {name for name, value in vars(window).items() if isinstance(value, float) and math.isnan(value)}
    assert {"rice_factor_db", "stationarity_time_s", "lost_percent"} <= set(window.reasons) <= absent
    assert absent - set(window.reasons) == {
        "utc",
        "power_dbfs",
        "distance_m",
        "closing_speed_mps",
        "lost_frames",
    }


def test_the_kernels_powers_are_those_of_the_sampled_channel():
    rng, grid, rows = np.random.default_rng(6), OfdmGrid(tuple(range(-26, 27))), 71
    for _ in range(20):
        ns, hz, gain = 600 * rng.random(7), 3000 * rng.normal(size=7), gaussian(rng, 7)
        ns[1], hz[1], gain[:2] = ns[0] + 3, hz[0] + 40, [30, -30]
        channel = kernels.channel_of(record_of(zip(ns, hz, gain, strict=True)), rows, band_of(grid))
        taper = np.outer(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in (rows, 53)))
        H, by_delay, by_doppler = (grid.channel(ns * 1e-9, hz, gain * x, rows) for x in (1, ns, hz))
        assert channel.power == pytest.approx(np.mean(np.abs(H) ** 2), rel=0.02)
        energy = np.sum(np.abs(taper * H) ** 2)
        assert channel.powers.sum() == pytest.approx(4 * energy / H.size, rel=1e-3)
        for spread, slope in zip(channel.spreads, (by_delay, by_doppler), strict=True):
            mean = np.vdot(taper * H, taper * slope).real / energy
            assert spread**2 == pytest.approx(np.sum(np.abs(taper * slope) ** 2) / energy - mean**2, rel=1e-3)


def test_clipped_frames_are_counted_and_left_out_of_the_path_loss():
    rng, distances = np.random.default_rng(7), np.geomspace(10, 300, 3000)
    powers = 5 - 20 * np.log10(distances / 10) + 4 * rng.normal(size=3000)
    records = [
        record_of(
            [],
            n / 10,
            distance_m=metres,
            power_dbfs=min(power, -8 + (power + 8) / 3),
            clipped=bool(power > -8),
        )
        for n, (metres, power) in enumerate(zip(distances, powers, strict=True))
    ]
    fit = fit_path_loss(records)
    assert (fit.exponent, fit.scatter_db) == pytest.approx((2, 4), rel=0.06)
    assert fit.clipped_frames == column(records, "clipped_frames").sum() == np.sum(powers > -8)
