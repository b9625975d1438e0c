"""One try at any receiver."""

import asyncio
import base64
import json

from monitor.delivery.alerts import alerts_for, trial_alert
from monitor.delivery.chat import for_slack, for_teams
from monitor.delivery.http import post, webhook_headers
from monitor.delivery.mail import letter_for, send_letter
from monitor.delivery.targets import Target, Undelivered, target_of
from monitor.delivery.wording import parts_of
from monitor.errors import InputError
from monitor.results.reading import Json
from monitor.settings.subscriptions import Subscription

TIMEOUT_SECONDS = 10.0
# Mail servers stall on purpose, to put off senders of spam.
_MAIL_TIMEOUT_SECONDS = 30.0
_ALERTS_PATH = "/api/v2/alerts"


async def send(subscription: Subscription, message: Json, standing: dict[str, Json]) -> str | None:
    """Raises Undelivered and nothing else. Gives a warning if not every recipient has it."""
    seconds = _MAIL_TIMEOUT_SECONDS if subscription.type == "email" else TIMEOUT_SECONDS
    try:
        async with asyncio.timeout(seconds):
            return await _send(subscription, target_of(subscription), message, standing)
    except TimeoutError:
        raise Undelivered(f"no answer in {seconds:g} seconds") from None
    except InputError as error:
        raise Undelivered(str(error)) from None
    except Undelivered:
        raise
    except Exception as error:
        # No receiver may stop the service. The error's own text could hold a secret.
        raise Undelivered(f"it could not be sent ({type(error).__name__})") from None


async def _send(
    subscription: Subscription, target: Target, message: Json, standing: dict[str, Json]
) -> str | None:
    if subscription.type == "email":
        return await send_letter(letter_for(message, subscription), target)
    if subscription.type == "webhook":
        body = json.dumps(message).encode()
        await post(target.url, body, webhook_headers(message["id"], body, target.signing_keys))
    elif subscription.type == "alertmanager":
        test = message.get("test")
        alerts = [trial_alert(message)] if test else alerts_for(parts_of(message), standing)
        path = target.url.path.rstrip("/").removesuffix(_ALERTS_PATH) + _ALERTS_PATH
        url = target.url.with_user(None).with_path(path).with_query(target.url.query)
        await post(url, json.dumps(alerts).encode(), _login(target))
    else:
        chat = for_slack(message) if subscription.type == "slack" else for_teams(message)
        await post(target.url, json.dumps(chat).encode(), {})
    return None


def _login(target: Target) -> dict[str, str]:
    if target.url.user:
        pair = base64.b64encode(f"{target.url.user}:{target.secret}".encode()).decode()
        return {"Authorization": f"Basic {pair}"}
    return {"Authorization": f"Bearer {target.secret}"} if target.secret else {}
