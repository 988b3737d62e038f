"""The tables for what the daemon is connected to: the rig, a browser and a broker."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from pcs_sim.config.base import TomlTable

SITE_ID = r"[a-z0-9][a-z0-9_-]{0,63}"
Host = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:%-]{1,253}$")]


class WebTable(TomlTable):
    host: Host = Field("127.0.0.1", description="Anything else shows the page to the network.")
    port: int = Field(8080, ge=0, le=65535, description="0 takes any free one, and logs it.")
    metrics: bool = Field(True, description="Serve /metrics; needs the extra `metrics`.")


class BrokerTable(TomlTable):
    host: Host = Field(description="The broker, which must speak MQTT 5.")
    port: int | None = Field(
        None, ge=1, le=65535, description="By default 8883 with TLS, else 1883."
    )
    prefix: str = Field(
        "pcs-sim", pattern=r"^[\w-]+(/[\w-]+)*$", description="The start of every topic."
    )
    tls: bool = Field(False, description="Check the broker's certificate and encrypt.")
    ca_file: str | None = Field(None, description="Trust this authority, not the system's.")
    username: str | None = Field(None, description="Or PCS_SIM_MQTT_USERNAME in the environment.")
    password_file: str | None = Field(
        None, description="Or PCS_SIM_MQTT_PASSWORD in the environment."
    )

    @model_validator(mode="after")
    def _authority_needs_tls(self) -> Self:
        if self.ca_file and not self.tls:
            raise ValueError("ca_file is given but tls is not true")
        return self


class MqttTable(BrokerTable):
    site_id: str = Field(pattern=f"^{SITE_ID}$", description="This site's level in the topics.")
    home_assistant: bool = Field(False, description="Announce the strings to Home Assistant.")
    centre: bool = Field(False, description="Send raw captures until a centre confirms them.")
    resend_s: float = Field(60, ge=0.1, le=3600, description="The first wait for that receipt.")
