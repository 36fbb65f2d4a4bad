"""The API's rate limit."""

import time

from allauth.account.adapter import get_adapter
from django.conf import settings
from django.core.cache import caches
from rest_framework.request import Request
from rest_framework.throttling import BaseThrottle

VISITOR_RATE_DIVISOR = 10  # an address without a token gets this much less than an account


class PerMinuteThrottle(BaseThrottle):
    """For each account, however many tokens it has. DRF's own keeps a list of every request."""

    def allow_request(self, request: Request, view: object) -> bool:
        most, who = settings.API_REQUESTS_A_MINUTE, request.user.pk
        if who is None:
            most, who = max(1, most // VISITOR_RATE_DIVISOR), get_adapter().get_client_ip(request)
        counts, key = caches["requests"], f"{who}/{int(time.time() // 60)}"
        counts.add(key, 0, 120)
        return counts.incr(key) <= most

    def wait(self) -> float:
        return 60 - time.time() % 60
