import pytest


@pytest.fixture
def record_with():
    """Makes the record of a 1000-byte frame. An entry of scatter is (ns, Hz, dB from the strongest path).

    The strongest path is the second, and its gain is not one, so that a wrong reference shows.
    """

    def path(delay_ns, power_db):
        gain = [0.0, 0.02 * 10 ** (power_db / 20)]
        fixed = {"doppler_hz": 0.0, "delay_std_ns": 1.0, "doppler_std_hz": 5.0, "track": None}
        return {"delay_ns": delay_ns, "power_db": power_db, "gain": gain, **fixed}

    def make(*scatter, **fields):
        return {
            "format": 1,
            "time_s": 0.0,
            "mcs": 2,
            "length": 1000,
            "fcs_ok": True,
            "transmitter": "02:00:00:00:00:01",
            "paths": [path(0.0, -6.0), path(300.0, 0.0)],
            "scatter": [
                {"delay_ns": ns, "doppler_hz": hz, "gain": [0.02 * 10 ** (db / 20), 0.0]}
                for ns, hz, db in scatter
            ],
            "scatter_db": None,
        } | fields

    return make
