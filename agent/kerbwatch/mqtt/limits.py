"""What a broker says that it won't do, and which of kerbwatch's promises that weakens."""

from dataclasses import dataclass, replace
from math import inf
from typing import Any, Self

from kerbwatch.core.times import DAY_S, spell_duration

SESSION_EXPIRY_S = 30 * DAY_S
_RETAIN_NOT_SUPPORTED, _QOS_NOT_SUPPORTED = 0x9A, 0x9B


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The defaults are those of a broker that names no limit, as one on MQTT 3.1.1 never does."""

    retains: bool = True
    qos: int = 1
    session_s: float = SESSION_EXPIRY_S
    keepalive_s: float = inf
    window: float = inf
    packet_bytes: float = inf
    has_wildcards: bool = True
    has_shared_subscriptions: bool = True
    has_subscription_ids: bool = True

    @classmethod
    def announced(cls, connack: Any) -> Self:
        """Read the properties of a CONNACK."""
        return cls(
            retains=bool(getattr(connack, "RetainAvailable", True)),
            qos=min(1, getattr(connack, "MaximumQoS", 1)),
            session_s=getattr(connack, "SessionExpiryInterval", SESSION_EXPIRY_S),
            keepalive_s=getattr(connack, "ServerKeepAlive", 0) or inf,
            window=getattr(connack, "ReceiveMaximum", 0) or inf,
            packet_bytes=getattr(connack, "MaximumPacketSize", 0) or inf,
            has_wildcards=bool(getattr(connack, "WildcardSubscriptionAvailable", True)),
            has_shared_subscriptions=bool(getattr(connack, "SharedSubscriptionAvailable", True)),
            has_subscription_ids=bool(getattr(connack, "SubscriptionIdentifierAvailable", True)),
        )

    def after_refusal(self, code: int) -> Self:
        """Add what a refused connect has shown. The will is sent before any limit is announced."""
        return replace(
            self,
            retains=self.retains and code != _RETAIN_NOT_SUPPORTED,
            qos=0 if code == _QOS_NOT_SUPPORTED else self.qos,
        )

    def weakened(self, keeps_session: bool) -> list[str]:
        """Return what is lost by these limits, each as the rest of "The broker ..."."""
        losses = []
        if not self.retains:
            losses.append("retains no messages, so later subscribers miss the present state")
        if not self.qos:
            losses.append("allows only QoS 0, so it may lose messages without a word")
        if keeps_session and self.session_s < SESSION_EXPIRY_S:
            kept = spell_duration(self.session_s)
            losses.append(f"keeps a session for {kept}, so a longer stop loses messages")
        return losses
