"""A default input device that plays a tone, for the real PortAudio in a subprocess.

Needs the Debian packages pulseaudio, libasound2-plugins and libportaudio2.
"""

import contextlib
import ctypes.util
import os
import shutil
import subprocess
import time
from pathlib import Path

TONE_HZ = 440
START_S = 10
ALSA_CONFIG = "pcm.default { type pulse }\nctl.default { type pulse }\n"


def available():
    plugins = Path("/usr/lib").glob("*/alsa-lib/libasound_module_pcm_pulse.so")
    return all((shutil.which("pulseaudio"), any(plugins), ctypes.util.find_library("portaudio")))


@contextlib.contextmanager
def virtual_microphone(folder):
    """Yield the variables to add to a subprocess's environment."""
    folder = Path(folder).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    socket, log = folder / "s", folder / "pulseaudio.log"
    socket.unlink(missing_ok=True)
    (folder / "alsa.conf").write_text(ALSA_CONFIG)
    (folder / "client.conf").write_text(f"autospawn = no\ncookie-file = {folder / 'cookie'}\n")
    command = [
        "pulseaudio",
        "-n",
        "--daemonize=no",
        "--use-pid-file=no",
        "--exit-idle-time=-1",
        "--disable-shm",
        # Asking for either goes through the system bus.
        "--realtime=no",
        "--high-priority=no",
        # module-sine-source, and a sink that may rewind, begin with a block of two seconds.
        "--load=module-null-sink rate=48000 channels=1 norewinds=1",
        f"--load=module-sine frequency={TONE_HZ}",
        f'--load=module-native-protocol-unix socket="{socket}" auth-anonymous=1',
    ]
    private = dict.fromkeys(("HOME", "PULSE_RUNTIME_PATH", "PULSE_STATE_PATH"), str(folder / "run"))
    private |= {"PATH": os.environ["PATH"], "DBUS_SESSION_BUS_ADDRESS": "disabled:"}
    with log.open("w") as output:
        daemon = subprocess.Popen(command, env=private, stdout=output, stderr=output)
    try:
        deadline_s = time.monotonic() + START_S
        while not socket.exists():
            if daemon.poll() is not None or time.monotonic() > deadline_s:
                raise RuntimeError(f"PulseAudio did not open {socket}:\n{log.read_text()}")
            time.sleep(0.02)
        yield {
            "ALSA_CONFIG_PATH": str(folder / "alsa.conf"),
            "PULSE_CLIENTCONFIG": str(folder / "client.conf"),
            "PULSE_SERVER": f"unix:{socket}",
        }
    finally:
        daemon.kill()
        daemon.wait()
