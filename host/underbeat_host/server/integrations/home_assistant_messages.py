"""What Home Assistant is told of a bed. Topics, keys and unique ids are only ever added."""

import re
from typing import Any

from underbeat_host.server.store.nodes import Node
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.topics import HOME_ASSISTANT_TOPICS
from underbeat_protocol.vitals import State

DEFAULT_PREFIX = "homeassistant"
HOST_AVAILABILITY_TOPIC = f"{HOME_ASSISTANT_TOPICS}/availability"
EXPIRE_AFTER_S = 10

_MEASUREMENT = {"platform": "sensor", "state_class": "measurement", "suggested_display_precision": 0}
_COMPONENTS: dict[str, dict[str, Any]] = {  # by their key in a state message
    "heart_rate_bpm": {**_MEASUREMENT, "name": "Heart rate", "unit_of_measurement": "bpm", "icon": "mdi:heart-pulse"},
    "breathing_rate_bpm": {
        **_MEASUREMENT,
        "name": "Breathing rate",
        "unit_of_measurement": "breaths/min",
        "icon": "mdi:lungs",
    },
    "in_bed": {
        "platform": "binary_sensor",
        "name": "In bed",
        "device_class": "occupancy",
        "payload_on": "True",  # as the template spells JSON's true
        "payload_off": "False",
    },
    "state": {"platform": "sensor", "name": "State", "device_class": "enum", "options": list(State), "icon": "mdi:bed"},
    "signal_quality_percent": {
        **_MEASUREMENT,
        "name": "Signal quality",
        "unit_of_measurement": "%",
        "entity_category": "diagnostic",
    },
}
_IN_BED = {State.RESTING: True, State.MOVING: True, State.EMPTY: False}


def check_prefix(prefix: str) -> str:
    """Give back a discovery prefix that is safe in a topic and an ACL, or refuse it."""
    if not re.fullmatch(r"[\w-]{1,64}(/[\w-]{1,64}){0,7}", prefix, re.ASCII):
        raise UnderbeatError("--home-assistant-prefix is a topic of letters, digits, - and _, as in homeassistant")
    return prefix


def config_topic(prefix: str, node: Node) -> str:
    return f"{prefix}/device/underbeat_{node.name}/config"


def state_topic(node: Node) -> str:
    return f"{HOME_ASSISTANT_TOPICS}/{node.name}/state"


def availability_topic(node: Node) -> str:
    return f"{HOME_ASSISTANT_TOPICS}/{node.name}/availability"


def device_config(node: Node, release: str) -> dict[str, Any]:
    """One discovery message for a bed and all its entities."""
    identifier = f"underbeat_{node.name}"
    return {
        "device": {
            "identifiers": [identifier],
            "name": node.label or node.name,
            "manufacturer": "Underbeat",
            "model": ("Simulated bed" if node.simulated else "Bed radar") + ", not a medical device",
        },
        "origin": {"name": "Underbeat", "sw_version": release},
        "state_topic": state_topic(node),
        "availability": [{"topic": HOST_AVAILABILITY_TOPIC}, {"topic": availability_topic(node)}],
        "availability_mode": "all",
        "components": {
            key: {
                **component,
                "unique_id": f"{identifier}.{key}",  # no node's name has a dot
                "value_template": f"{{{{ value_json.{key} }}}}",
                "expire_after": EXPIRE_AFTER_S,
            }
            for key, component in _COMPONENTS.items()
        },
    }


def bed_state(node: Node) -> dict[str, Any]:
    """Every key is always there: a null makes an entity unknown, but a missing key would leave its last value."""
    if (vitals := node.live_vitals) is None:
        return dict.fromkeys(_COMPONENTS)
    in_bed = _IN_BED.get(vitals.state)
    return {
        "heart_rate_bpm": vitals.heart_rate_bpm,
        "breathing_rate_bpm": vitals.breathing_rate_bpm,
        "in_bed": in_bed,
        "state": vitals.state,
        "signal_quality_percent": round(100 * vitals.signal_quality) if in_bed else None,
    }
