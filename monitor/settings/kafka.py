"""The topics, and how the brokers are reached."""

from pydantic import Field

from monitor.settings.section import Section


class Kafka(Section):
    topic_prefix: str = Field("mortality", pattern=r"^[A-Za-z0-9._-]{1,200}$")
    partitions: int = Field(4, ge=1, le=1000)
