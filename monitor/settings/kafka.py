"""The topics, and how the brokers are reached."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from monitor.settings.section import Section, folder_of

_FILES = ("ca_file", "certificate_file", "key_file")


class Kafka(Section):
    topic_prefix: str = Field("mortality", pattern=r"^[A-Za-z0-9._-]{1,200}$")
    partitions: int = Field(4, ge=1, le=1000)
    tls: bool = False
    ca_file: Path | None = None
    certificate_file: Path | None = None
    key_file: Path | None = None
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    username: str | None = None

    @field_validator(*_FILES, mode="before")
    @classmethod
    def _beside_the_settings(cls, value: object, info: ValidationInfo) -> object:
        return folder_of(info) / value if isinstance(value, str) else value

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for name in _FILES:
            if getattr(self, name) and not self.tls:
                raise ValueError(f"{name} needs tls = true")
        if self.key_file and not self.certificate_file:
            raise ValueError("key_file needs certificate_file")
        if bool(self.sasl_mechanism) != bool(self.username):
            raise ValueError("sasl_mechanism and username go together")
        return self
