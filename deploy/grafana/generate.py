"""Write the dashboards' JSON: python deploy/grafana/generate.py [FOLDER]."""

import sys
from importlib.metadata import version
from pathlib import Path

# Its dashboards have schema 42, that of the Grafana in docker-compose.yml. Left to itself, pip
# takes an old build for Grafana 10.1, whose version number sorts higher.
SDK = "0.0.21"


def main(folder: Path) -> None:
    if (found := version("grafana-foundation-sdk").removeprefix("v")) != SDK:
        sys.exit(f"found SDK {found}; run: pip install grafana-foundation-sdk=={SDK}")

    from boards import BOARDS
    from grafana_foundation_sdk.cog.encoder import JSONEncoder

    for name, board in BOARDS.items():
        built = board().uid(f"mortmon-{name}").build()
        for number, panel in enumerate(built.panels or [], 1):
            panel.id_val = number
        for link in built.links or []:
            link.placement = None  # the SDK's default tucks them away in a menu
        text = JSONEncoder(sort_keys=True, indent=2).encode(built)
        (folder / f"{name}.json").write_text(text + "\n", newline="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("dashboards"))
