import json
import re
import stat
import subprocess
import sys
import tomllib

import yaml

from tests.support.stack import COMPOSE, ROOT, copy_of_deployment, needs

GRAFANA = ROOT / "deploy/grafana"


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_the_dashboards_are_what_their_code_gives(tmp_path):
    subprocess.run([sys.executable, GRAFANA / "generate.py", tmp_path], check=True)
    assert contents(tmp_path) == contents(GRAFANA / "dashboards"), "run deploy/grafana/generate.py"


def test_grafana_is_given_the_dashboards_and_their_data_source():
    grafana = COMPOSE["services"]["grafana"]
    mounted = {each.split(":")[1]: ROOT / each.split(":")[0] for each in grafana["volumes"]}

    def provisioned(kind):
        (text,) = contents(mounted[f"/etc/grafana/provisioning/{kind}"]).values()
        return yaml.safe_load(text)

    (source,) = provisioned("datasources")["datasources"]
    folder = provisioned("dashboards")["providers"][0]["options"]["path"]
    boards = contents(mounted[folder])
    home = grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert len(boards) == 4 and home.removeprefix(f"{folder}/") in boards
    for board in map(json.loads, boards.values()):
        assert {panel["datasource"]["uid"] for panel in board["panels"]} == {source["uid"]}
        places = [panel["gridPos"] for panel in board["panels"]]
        cells = [
            (at["x"] + x, at["y"] + y)
            for at in places
            for x in range(at["w"])
            for y in range(at["h"])
        ]
        assert len(set(cells)) == len(cells) and max(cells)[0] == 23, "panels overlap or overflow"


def test_compose_accepts_the_file_and_it_is_locked_down(tmp_path):
    needs("docker-compose")
    done = subprocess.run(
        ["docker-compose", "config"],
        cwd=copy_of_deployment(tmp_path),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    services = yaml.safe_load(done.stdout)["services"]
    assert [name for name in services if "healthcheck" not in services[name]] == ["feed"]
    images = re.findall(r"^FROM (\S+:\S+)", (ROOT / "deploy/Dockerfile").read_text(), re.MULTILINE)
    images += [service["image"] for service in services.values() if "build" not in service]
    assert len(images) == 5 and all(re.search(r":v?\d+\.\d+\.\d+", image) for image in images)
    for service in COMPOSE["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for name, value in service.get("environment", {}).items():
            if re.search("PASSWORD|TOKEN|SECRET", name):
                assert name.endswith("_FILE")
                assert value.removeprefix("/run/secrets/") in service["secrets"]


def test_secrets_are_random_private_and_kept(tmp_path):
    one, other = (copy_of_deployment(tmp_path / name) / "deploy/secrets" for name in "ab")
    made = contents(one)
    assert made.keys() == COMPOSE["secrets"].keys()
    assert len({*made.values(), *contents(other).values()}) == 2 * len(made)
    assert all(re.fullmatch("[0-9a-f]{64}", secret) for secret in made.values())

    (one / "read_token").unlink()
    (one / "read_token").mkdir()
    subprocess.run([one.parent / "make-secrets"], check=True, capture_output=True, umask=0o077)
    assert [name for name, now in contents(one).items() if now != made[name]] == ["read_token"]
    assert stat.S_IMODE(one.stat().st_mode) == 0o700
    assert {stat.S_IMODE(path.stat().st_mode) for path in one.iterdir()} == {0o644}
    assert "/deploy/secrets/" in (ROOT / ".gitignore").read_text().split()


def test_the_image_is_built_from_the_package_alone():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed += [project["project"]["readme"], "pyproject.toml", "constraints.txt"]
    rules = [line for line in (ROOT / ".dockerignore").read_text().splitlines() if line[0] != "#"]
    assert rules[0] == "*" and {rule[1:] for rule in rules if rule[0] == "!"} == set(needed)
