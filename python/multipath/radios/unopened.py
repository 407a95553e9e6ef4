"""Works out why no radio opened, from the driver's error and from what is on USB, and says how to mend it."""

import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

USB_DEVICES, USB_NODES = Path("/sys/bus/usb/devices"), Path("/dev/bus/usb")
_B2XX_FIRMWARE = "usrp_b200_fw.hex"


class _Kind(NamedTuple):
    """driver: Soapy's name for it. ids: USB vendor and product, from the udev rules of its packages."""

    name: str
    driver: str
    package: str | None
    ids: tuple[str, ...] = ()


_B2XX = _Kind(
    "USRP B2xx",
    "uhd",
    "soapysdr-module-uhd",
    ("2500:0020", "2500:0021", "2500:0022", "2500:0023", "3923:7813", "3923:7814"),
)
_KINDS = (
    _B2XX,
    _Kind("HackRF", "hackrf", "soapysdr-module-hackrf", ("1d50:6089", "1d50:604b")),
    _Kind("bladeRF", "bladerf", "soapysdr-module-bladerf", ("2cf0:5246", "2cf0:5250", "1d50:6066")),
    _Kind("LimeSDR", "lime", "soapysdr-module-lms7", ("1d50:6108", "0403:601f")),
    _Kind("Pluto", "plutosdr", None, ("0456:b673",)),
)


class _Attached(NamedTuple):
    kind: _Kind
    id: str
    node: Path


def _attached() -> Iterator[_Attached]:
    for folder in sorted(USB_DEVICES.glob("*")):
        with suppress(OSError):  # an interface has none of these files
            vendor, product, bus, number = (
                (folder / name).read_text().strip() for name in ("idVendor", "idProduct", "busnum", "devnum")
            )
            usb_id, node = f"{vendor}:{product}", USB_NODES / bus.zfill(3) / number.zfill(3)
            yield from (_Attached(kind, usb_id, node) for kind in _KINDS if usb_id in kind.ids)


def _command(line: str, package: str, sudo: str = "") -> str:
    """The command line, preceded by its package's installation if the program is not there."""
    install = "" if shutil.which(line.split()[0]) else f"sudo apt-get install {package} && "
    return f"`{install}{sudo}{line}`"


def _download_images() -> str:
    return _command("uhd_images_downloader", "uhd-host", "sudo ")


def _has_b2xx_images() -> bool:
    folders = [*os.environ.get("UHD_IMAGES_DIR", "").split(os.pathsep), "/usr/share/uhd/images"]
    with suppress(OSError):  # only UHD knows where a build of it looks
        said = subprocess.run(["uhd_config_info", "--images-dir"], capture_output=True, text=True).stdout
        folders = [said.partition("Images directory:")[2].strip()]
    return any(Path(folder, _B2XX_FIRMWARE).is_file() for folder in folders if folder)


def _why_unusable(radio: _Attached, device_args: str) -> str:
    """For a radio that is attached, and whose driver is installed."""
    attached = f"A {radio.kind.name} is attached, but"
    if radio.kind is _B2XX and not _has_b2xx_images():
        return f"{attached} UHD's firmware images are missing: run {_download_images()}."
    if not radio.node.exists():
        return f"{attached} {radio.node} is not there; a container needs `--device {USB_NODES}`."
    if not os.access(radio.node, os.R_OK | os.W_OK):
        vendor, product = radio.id.split(":")
        rule = f'ATTR{{idVendor}}=="{vendor}", ATTR{{idProduct}}=="{product}", MODE="0666"'
        return (
            f"{attached} you have no permission to use it. Run `echo '{rule}' | sudo tee -a "
            "/etc/udev/rules.d/99-radio.rules`, and plug it in again."
        )
    mismatch = f", or it may not match {device_args!r}" if device_args else ""
    return (
        f"{attached} another program may be using it{mismatch}. "
        f"{_command(f'fuser -v {radio.node}', 'psmisc', 'sudo ')} shows which one does."
    )


def _use_instead(radio: _Attached) -> str:
    flag = "leave out --soapy" if radio.kind is _B2XX else f"give `--soapy driver={radio.kind.driver}`"
    return f"A {radio.kind.name} is attached; to use it, {flag}."


def why_no_usrp(error: str, device_args: str) -> str:
    if "uhd_image_loader" in error:
        return (
            f"Its FPGA image is for another version of UHD: run {_download_images()}, and then "
            f'`uhd_image_loader --args "{device_args or "type=TYPE,addr=ADDRESS"}"`.'
        )
    if "uhd_images_downloader" in error or "Could not find the image" in error:
        return f"UHD's firmware images are missing or out of date: run {_download_images()}."
    if "No devices found" not in error:
        return f"{_command('uhd_usrp_probe', 'uhd-host')} shows UHD's whole message."
    # A USRP with an address is on the network, whatever is on USB.
    radios = [] if "addr" in device_args else list(_attached())
    if usrps := [radio for radio in radios if radio.kind is _B2XX]:
        return _why_unusable(usrps[0], device_args)
    if radios:
        return _use_instead(radios[0])
    images = "" if _has_b2xx_images() else f" A B2xx will also need its images: run {_download_images()}."
    return (
        "None seems to be attached. Check its cable and power, and on Ethernet give `--args addr=ADDRESS`; "
        f"{_command('uhd_find_devices', 'uhd-host')} lists what UHD sees.{images}"
    )


def why_no_soapy_device(error: str, device_args: str) -> str:
    pairs = (pair.partition("=") for pair in device_args.split(","))
    driver = next((value.strip() for key, _, value in pairs if key.strip() == "driver"), None)
    radios = list(_attached())
    meant = [radio for radio in radios if driver in (None, radio.kind.driver)]
    kind = next((kind for kind in _KINDS if kind.driver == driver), meant[0].kind if meant else None)
    # Soapy says this when it has no such driver. A driver that finds no device has its own words.
    if "make() no match" in error and (driver or kind):
        if kind and kind.package:
            return (
                f"Soapy's {kind.driver} driver is not installed: run `sudo apt-get install {kind.package}`."
            )
        return (
            f"Soapy has no driver named {kind.driver if kind else driver!r}. "
            f"{_command('SoapySDRUtil --info', 'soapysdr-tools')} lists those installed, and "
            "`apt-cache search soapysdr-module` those to be had; any other must be built from its source."
        )
    if meant:
        return _why_unusable(meant[0], device_args) if driver else _use_instead(meant[0])
    if radios:
        return _use_instead(radios[0])
    return (
        "None seems to be attached. Check its cable and power; "
        f"{_command('SoapySDRUtil --find', 'soapysdr-tools')} lists what Soapy sees."
    )
