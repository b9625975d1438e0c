"""Messages for Slack and Teams, in forms where no text is read as markup."""

import html

from monitor.delivery.wording import words_for
from monitor.results.reading import Json

# Slack splits a message at 4,000 characters, and Teams refuses one over 28 kB.
_ROOM = 3_000


def for_slack(message: Json) -> Json:
    title, paragraphs = words_for(message, _ROOM)
    return {
        # Mentions and disguised links are written in angle brackets.
        "text": html.escape("\n".join([title, *paragraphs]), quote=False),
        "mrkdwn": False,
        "unfurl_links": False,
        "unfurl_media": False,
    }


def for_teams(message: Json) -> Json:
    title, paragraphs = words_for(message, _ROOM)
    card = {
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [_block(title, weight="Bolder"), *map(_block, paragraphs)],
    }
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    return {"type": "message", "attachments": [attachment]}


def _block(text: str, **style: str) -> Json:
    """A TextRun takes no Markdown, as a TextBlock would. Both expand {{DATE(...)}}."""
    run = {"type": "TextRun", "text": text.replace("{{", "{ { "), **style}
    return {"type": "RichTextBlock", "inlines": [run]}
