"""OESense's 187 features as librosa computes them: the reference for values and for speed."""

import librosa
import numpy as np

from analytics.pipelines.audio_features import MEL_BANDS, framing
from ingest.sample_rates import Floats

TOLERANCE = 1e-5  # of `difference`. librosa keeps its filters and its RMS in single precision.
_GROUP_ENDS = (40, 80, 120, 160, 172, 179, 185, 186)


def librosa_features(window: Floats, rate_hz: float) -> Floats:
    """Compute the features from one shared STFT, which is the quickest way to call librosa."""
    frame, feature = framing(rate_hz), librosa.feature
    magnitude = np.abs(librosa.stft(window, n_fft=frame.size, hop_length=frame.hop))
    power = magnitude**2
    mel = feature.melspectrogram(S=power, sr=rate_hz, n_mels=MEL_BANDS)
    mel_db = librosa.power_to_db(mel)
    mfcc = feature.mfcc(S=mel_db, n_mfcc=MEL_BANDS)
    chroma = feature.chroma_stft(S=power, sr=rate_hz, tuning=0.0)
    strength = librosa.onset.onset_strength(S=mel_db, n_fft=frame.size, hop_length=frame.hop)
    onsets = librosa.onset.onset_detect(onset_envelope=strength, sr=rate_hz, hop_length=frame.hop)
    by_frame = [
        mfcc,
        feature.delta(mfcc),
        feature.delta(mfcc, order=2),
        mel,
        chroma,
        feature.spectral_contrast(S=magnitude, sr=rate_hz, fmin=frame.contrast_from_hz),
        feature.tonnetz(chroma=chroma),
        feature.rms(y=window, frame_length=frame.size, hop_length=frame.hop),
    ]
    return np.append(np.vstack(by_frame).mean(axis=1), len(onsets))


def librosa_default_features(window: Floats, rate_hz: float) -> Floats:
    """Compute each feature with librosa's defaults, so tonnetz takes a constant-Q pass."""
    feature = librosa.feature
    mfcc = feature.mfcc(y=window, sr=rate_hz, n_mfcc=MEL_BANDS)
    by_frame = [
        mfcc,
        feature.delta(mfcc),
        feature.delta(mfcc, order=2),
        feature.melspectrogram(y=window, sr=rate_hz, n_mels=MEL_BANDS),
        feature.chroma_stft(y=window, sr=rate_hz),
        feature.spectral_contrast(y=window, sr=rate_hz),
        feature.tonnetz(y=window, sr=rate_hz),
        feature.rms(y=window),
    ]
    onsets = librosa.onset.onset_detect(y=window, sr=rate_hz)
    return np.append(np.vstack(by_frame).mean(axis=1), len(onsets))


def difference(ours: Floats, theirs: Floats) -> float:
    """Return the largest error, as a share of the largest value of that kind of feature."""
    errors, sizes = (np.split(np.abs(each), _GROUP_ENDS, 1) for each in (ours - theirs, theirs))
    return max(float(e.max() / max(s.max(), 1e-12)) for e, s in zip(errors, sizes, strict=True))
