"""The API's rate limit."""

import time

from allauth.account.adapter import get_adapter
from django.conf import settings
from django.core.cache import caches
from rest_framework.request import Request
from rest_framework.throttling import BaseThrottle

VISITOR_RATE_DIVISOR = 10  # an IP address without a token gets an account's limit divided by this


class PerMinuteThrottle(BaseThrottle):
    """Counts by account, not by token. DRF's own throttle keeps a list of every request."""

    def allow_request(self, request: Request, view: object) -> bool:
        limit, who = settings.API_REQUESTS_A_MINUTE, request.user.pk
        if who is None:
            limit, who = max(1, limit // VISITOR_RATE_DIVISOR), get_adapter().get_client_ip(request)
        counts, key = caches["requests"], f"{who}/{int(time.time() // 60)}"
        counts.add(key, 0, 120)
        return counts.incr(key) <= limit

    def wait(self) -> float:
        return 60 - time.time() % 60
