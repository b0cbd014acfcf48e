"""The library's messages name a parameter in backticks. The command spells it as its user must type it."""

import re
import sys
from pathlib import PurePath

from morphomodes.parameters.flow import FlowFieldParameters, FlowRateParameters
from morphomodes.parameters.limits import Limits
from morphomodes.parameters.run import RunParameters
from morphomodes.parameters.simulation import SimulateParameters
from morphomodes.parameters.synthetic import GastrulaParameters

_FIELDS = RunParameters.model_fields | SimulateParameters.model_fields | GastrulaParameters.model_fields
_FIELDS |= FlowFieldParameters.model_fields | FlowRateParameters.model_fields
_OTHER_FLAGS = ("out", "server", "using", "hand_to", "delete_projects", "month", "start", "end")
_SPELLINGS = {name: f"--{name.replace('_', '-')}" for name in (*_FIELDS, *_OTHER_FLAGS)}
_SPELLINGS |= {name: f"MORPHOMODES_LIMITS__{name.upper()}" for name in Limits.model_fields}
_QUOTED = r"(?<!\w)'.*?'(?!\w)"
_MENTION = r"(?:(?P<turn>[Tt]urn) )?(?<![^\s(])`(?P<name>\w+)`(?: (?P<state>on|off|is off))?(?=[.,:;)]*(?:\s|$))"
_MESSAGES = ("warnings", "problems", "detail", "text", "verdict")


def spelled(message: str) -> str:
    """Quoted text and the names of the given files are the user's own, and stay as they are."""
    files = [re.escape(PurePath(word).stem) for word in sys.argv[1:] if "`" in PurePath(word).stem]
    return re.sub("|".join([*files, _QUOTED, _MENTION]), _spell, message)


def spelled_within(value: object, key: str = "") -> object:
    """JSON values, with the messages among them spelled."""
    if isinstance(value, dict) and key != "metadata":
        return {name: spelled_within(each, name) for name, each in value.items()}
    if isinstance(value, list):
        return [spelled_within(each, key) for each in value]
    return spelled(value) if isinstance(value, str) and key in _MESSAGES else value


def _spell(found: re.Match[str]) -> str:
    turn, name, state = found.group("turn", "name", "state")
    if name not in _SPELLINGS:
        return found[0]
    flag = _SPELLINGS[name]
    if state == "is off":
        return f"--no-{flag[2:]} is given"
    if turn and state:
        return f"{'Pass' if turn.istitle() else 'pass'} {flag if state == 'on' else '--no-' + flag[2:]}"
    return found[0].replace(f"`{name}`", flag)
