"""Making and signing the orders that change a box's config or its software."""

import json
import time
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from wayside import InputError
from wayside.protocol._remote import FIXED_KEYS, HIDDEN, ConfigOrder, SoftwareOrder, open_order, sign_order
from wayside.protocol.signing import load_key
from wayside.settings import read_toml, validate
from wayside_agent._remote.environment import describe_wheel
from wayside_agent.config import AgentConfig
from wayside_deploy.box.bundle import _ABOUT, _build_name, _checksums

_ANY_SOURCE = {"name": "any", "driver": "any", "signal": "any"}


def config_order(file: Path, boxes: Sequence[str], key_file: Path, trial_s: float) -> bytes:
    """What can be checked without the box is checked here. The box checks the rest."""
    values = read_toml(file)
    if "box" in values and [values["box"]] != list(boxes):
        raise InputError(f"{file} is the config of {values['box']}, and an order cannot rename a box")
    # A whole box.toml may be sent, so these are not errors. They stay as they are.
    values = {key: value for key, value in values.items() if key not in FIXED_KEYS}
    if not values:
        raise InputError(f"{file} changes nothing")
    try:
        text = json.dumps(values, allow_nan=False)
    except (TypeError, ValueError):
        raise InputError(f"{file}: an order cannot hold a date, nan or inf. Write a date as text.") from None
    if HIDDEN in text:
        raise InputError(f"{file} has {HIDDEN} in place of a secret, which the box did not show. Write the real one.")
    if values.get("system_keys") == []:
        raise InputError(f"{file}: with no system_keys, the box would never take another order")
    alone: dict[str, Any] = {"box": "any", "source": [_ANY_SOURCE], **values}
    if isinstance(values.get("broker"), dict):
        # Whether these fit together depends on what the box has already.
        alone["broker"] = {"cert_file": "any", **values["broker"], "allow_plaintext": True}
    validate(AgentConfig, alone, file)
    given = {"issued_ns": time.time_ns(), "boxes": list(boxes), "trial_s": float(trial_s), "values": values}
    return _signed(validate(ConfigOrder, given, "--box"), key_file)


def software_order(bundle: Path, key_file: Path, trial_s: float) -> bytes:
    try:
        about = json.loads((bundle / _ABOUT).read_bytes())
        sums = (bundle / "SHA256SUMS").read_text()
        is_whole = sums == _checksums(bundle)
        wheels = [describe_wheel(path) for path in sorted(bundle.glob("wheels/*.whl"))] if is_whole else []
    except (OSError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{bundle} is not a bundle ({error}). Make one with 'wayside install bundle'.") from None
    if not is_whole:
        raise InputError(f"{bundle} is damaged: its files do not match SHA256SUMS. Make it again.")
    given = {"issued_ns": time.time_ns(), "trial_s": float(trial_s), "build": _build_name(bundle), "wheels": wheels}
    return _signed(validate(SoftwareOrder, given | about, bundle), key_file)


def _signed(order: ConfigOrder | SoftwareOrder, key_file: Path) -> bytes:
    signed = sign_order(order, load_key(key_file))
    open_order(signed, None)
    return signed
