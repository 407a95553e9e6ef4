"""The advice when no radio opens, on a made-up USB bus and with the drivers' own error messages."""

import pytest
from gnuradio.multipath.radios import unopened

NO_USRP = "LookupError: KeyError: No devices found for ----->\nEmpty Device Address"
NO_DRIVER = "SoapySDR::Device::make() no match"
B210, HACKRF, PLUTO = "2500:0020", "1d50:6089", "0456:b673"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def prepare(usb_id=None, images=True, allowed=True, programs=("uhd_images_downloader", "SoapySDRUtil")):
        for folder in ("sys/1-0:1.0", "sys/1-2", "dev/001", "bin", "images"):
            (tmp_path / folder).mkdir(parents=True)
        values = [*(usb_id or "046d:c077").split(":"), 1, 7]
        for name, value in zip(("idVendor", "idProduct", "busnum", "devnum"), values, strict=True):
            (tmp_path / "sys/1-2" / name).write_text(f"{value}\n")
        (tmp_path / "dev/001/007").touch()
        if images:
            (tmp_path / "images/usrp_b200_fw.hex").touch()
        for name in (*programs, "uhd_config_info"):
            (tmp_path / "bin" / name).write_text(f"#!/bin/sh\necho 'Images directory: {tmp_path}/images'\n")
            (tmp_path / "bin" / name).chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path / "bin"))
        monkeypatch.setattr(unopened, "USB_DEVICES", tmp_path / "sys")
        monkeypatch.setattr(unopened, "USB_NODES", tmp_path / "dev")
        if not allowed:  # root may open anything, so a file mode would not do
            monkeypatch.setattr(unopened.os, "access", lambda *_: False)

    return prepare


@pytest.mark.parametrize(
    ("state", "error", "advice"),
    [
        ({}, NO_USRP, "None seems to be attached"),
        ({"images": False}, NO_USRP, "will also need its images"),
        ({"usb_id": B210, "images": False}, NO_USRP, "images are missing: run `sudo uhd_images_downloader`"),
        (
            {"usb_id": B210, "images": False, "programs": ()},
            NO_USRP,
            "`sudo apt-get install uhd-host && sudo uhd_images_downloader`",
        ),
        ({"usb_id": B210, "allowed": False}, NO_USRP, 'ATTR{idProduct}=="0020", MODE="0666"'),
        ({"usb_id": B210}, NO_USRP, "another program may be using it"),
        ({"usb_id": HACKRF}, NO_USRP, "give `--soapy driver=hackrf`"),
        ({}, "Could not find the image 'usrp_b210_fpga.bin'", "images are missing or out of date"),
        ({}, "Expected FPGA compatibility number 39\n uhd_image_loader", "`uhd_image_loader --args"),
    ],
)
def test_usrp(machine, state, error, advice):
    machine(**state)
    assert advice in unopened.why_no_usrp(error, "")


def test_a_container_without_the_device_node(machine, tmp_path):
    machine(B210)
    (tmp_path / "dev/001/007").unlink()
    assert "a container needs `--device" in unopened.why_no_usrp(NO_USRP, "")


def test_a_usrp_on_the_network_is_not_looked_for_on_usb(machine):
    machine(B210, allowed=False)
    assert "permission" not in unopened.why_no_usrp(NO_USRP, "addr=usrp.invalid")


@pytest.mark.parametrize(
    ("state", "error", "arguments", "advice"),
    [
        ({}, NO_DRIVER, "driver=lime", "`sudo apt-get install soapysdr-module-lms7`"),
        ({"usb_id": HACKRF}, NO_DRIVER, "", "`sudo apt-get install soapysdr-module-hackrf`"),
        ({"usb_id": PLUTO}, NO_DRIVER, "driver=plutosdr", "must be built from its source"),
        ({}, "no hackrf device matches", "driver=hackrf", "None seems to be attached"),
        ({"usb_id": HACKRF, "allowed": False}, "no hackrf device matches", "driver=hackrf", "no permission"),
        ({"usb_id": B210}, "no hackrf device matches", "driver=hackrf", "leave out --soapy"),
    ],
)
def test_soapy(machine, state, error, arguments, advice):
    machine(**state)
    assert advice in unopened.why_no_soapy_device(error, arguments)
