"""Detects jaw clenches as peaks in the gyroscope of a head that is otherwise still.

After the peak detector of Rupavatharam and Gruteser, "Towards In-Ear Inertial Jaw Clenching
Detection" (EarComp 2019). The paper gives no thresholds, so these are assumptions. Its second
detector, for a moving head, is left out for the same reason.
"""

import numpy as np
from scipy import ndimage, signal

from analytics.pipelines.head.pose import Pose
from analytics.pipelines.head.sensor_fusion import RATE_HZ
from analytics.pipelines.head.turns_and_leaning import runs_of
from ingest.recording import Span

MAX_STILL_DEG_S, MIN_PEAK_DEG_S, MAX_PEAK_DEG_S = 1.0, 2.0, 12.0  # degrees a second
MAX_CLENCH_S = 4.0
STILL_FOR_S = 1.0
MAX_NET_DEGREES = 1.0  # the earbud goes back when the jaw lets go
_LOW_PASS = signal.butter(2, 2.0, fs=RATE_HZ, output="sos")


def find_clenches(pose: Pose) -> list[Span]:
    speed = np.linalg.norm(signal.sosfiltfilt(_LOW_PASS, pose.spin, axis=0), axis=1)
    # Biting and letting go are two peaks, and are joined across the hold between them.
    moving = ndimage.binary_closing(
        speed > MAX_STILL_DEG_S, np.ones(round(0.75 * MAX_CLENCH_S * RATE_HZ), bool)
    )
    margin = round(STILL_FOR_S * RATE_HZ)
    return [
        Span(float(pose.times_s[first]), float(pose.times_s[last]), "clench")
        for first, last in runs_of(np.asarray(moving, bool))
        if last - first <= MAX_CLENCH_S * RATE_HZ
        and speed[max(0, first - margin) : first].max(initial=0) <= MAX_STILL_DEG_S
        and speed[last + 1 : last + margin].max(initial=0) <= MAX_STILL_DEG_S
        and MIN_PEAK_DEG_S < speed[first : last + 1].max() < MAX_PEAK_DEG_S
        and np.linalg.norm(pose.spin[first : last + 1].sum(axis=0)) / RATE_HZ < MAX_NET_DEGREES
    ]
