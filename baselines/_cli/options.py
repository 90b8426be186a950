"""Options that several commands take."""

import tomllib
from typing import Annotated, Any

from typer import Option

from femto_env import Scenario, load_scenario

Env = Annotated[str, Option("--env", "--scenario", help="An id, such as FemtoMixed-v0.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="FIELD=VALUE", help='Change a scenario field: "power_cap=-10 dBm".'),
]
Seed = Annotated[int, Option(help="Picks the episodes.")]
Episodes = Annotated[int, Option(help="Drops of the network.")]
Reference = Annotated[str, Option(help="The solver that proves each optimum; dual is fastest.")]
Policies = Annotated[
    list[str] | None,
    Option(
        "--policy",
        metavar="[NAME=]POLICY",
        help="Add a policy: a built-in name, module:function, or a model file.",
    ),
]
Defaults = Annotated[bool, Option(help="Include the built-in policies.")]
Json = Annotated[bool, Option("--json", help="Print JSON and nothing else.")]


def parse_value(text: str) -> Any:
    """A TOML value if the text is one, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def split_setting(option: str, text: str) -> tuple[str, str]:
    """The two sides of FIELD=VALUE."""
    field, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"{option} takes FIELD=VALUE, got {text!r}")
    return field.strip(), value


def scenario_from(env: str, settings: list[str] | None) -> Scenario:
    """The scenario that --env and --set describe."""
    pairs = (split_setting("--set", text) for text in settings or ())
    return load_scenario(env, **{field: parse_value(value) for field, value in pairs})
