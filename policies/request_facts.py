"""The facts about a request that rules can test."""

from dataclasses import dataclass

from ingest.study.manifest import Consent, Environment
from policies.access_levels import PARTICIPANTS, Tier

SPEECH_ABOVE_HZ = 200.0
WITHOUT_SPEECH_HZ = 50.0  # the most that is left of such a stream once its speech is removed


@dataclass(frozen=True)
class RequestFacts:
    """One request for one stream of one episode. None means that nobody has confirmed it."""

    data_type: str
    environment: Environment
    consent: Consent
    tier: Tier
    episode_s: float = 0.0
    contributor: bool = False
    rate_hz: float = 0.0
    bone_conduction: bool = False
    held: bool = False  # a moderator has yet to release it
    own_data: bool = False  # the requester is the participant
    same_institution: bool | None = None
    country: str | None = None
    country_listed: bool = True  # also where the operator lists none
    agreements: frozenset[str] = frozenset()
    has: frozenset[str] = frozenset()  # data types got from this study, or asked for with this one

    @property
    def carries_speech(self) -> bool:
        """Whether the audio rules apply to it too, although it is not audio."""
        fast = self.bone_conduction or self.rate_hz > SPEECH_ABOVE_HZ
        return fast and self.data_type not in ("audio", PARTICIPANTS)
