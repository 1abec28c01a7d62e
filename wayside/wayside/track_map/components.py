"""The parts of a switch that an eddy-current sensor tells apart, and the file of their learnt templates."""

from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field, field_validator

from wayside.settings import Strict, validate
from wayside.track_map.files import read_json

Component = Literal["adjacent_blade", "non_adjacent_blade", "crossing", "guard_rail"]
COMPONENTS: tuple[Component, ...] = get_args(Component)

PARTNER: dict[Component, Component] = {
    "adjacent_blade": "non_adjacent_blade",
    "non_adjacent_blade": "adjacent_blade",
    "crossing": "guard_rail",
    "guard_rail": "crossing",
}
"""What lies abreast of a part, on the other rail."""

SIMULATED_TEMPLATES = Path(__file__).with_name("simulated_templates.json")


class Templates(Strict):
    """What `wayside onboard learn` writes."""

    format: Literal[1] = 1
    """The version of this file's layout."""
    shapes: dict[Component, list[Annotated[list[float], Field(min_length=10, max_length=300)]]]
    """For each component, one shape for each design of it: the log envelope every 10 cm, as met from the toe."""

    @field_validator("shapes")
    @classmethod
    def _has_all(cls, shapes: dict[Component, list[list[float]]]) -> dict[Component, list[list[float]]]:
        if missing := [component for component in COMPONENTS if not shapes.get(component)]:
            raise ValueError(f"there is no example of {', '.join(missing)}")
        return shapes


def load_templates(path: Path) -> Templates:
    return validate(Templates, read_json(path, 1), path)


def _loaded(value: Any) -> Any:
    return load_templates(Path(value)) if isinstance(value, str | Path) else value


TemplatesSetting = Annotated[Templates, BeforeValidator(_loaded)]
"""The path of a templates file, or its content."""
