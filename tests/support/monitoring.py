"""Real Prometheus and Alertmanager servers on loopback."""

import subprocess
from contextlib import asynccontextmanager, suppress

import httpx
import yaml

from tests.support.requirements import ROOT, program
from tests.support.waiting import eventually
from tools.kafka import free_ports

DASHBOARDS = ROOT / "dashboards"


def read_yaml(path):
    return yaml.safe_load(path.read_text())


@asynccontextmanager
async def _server(command, folder, config, port):
    """Yields a client of the server, which is killed afterwards."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yml").write_text(yaml.safe_dump(config))
    address = f"127.0.0.1:{port or free_ports(1)[0]}"
    command = [*command, f"--config.file={folder / 'config.yml'}", f"--web.listen-address={address}"]
    process = _launch(command, folder / "log")
    try:
        async with httpx.AsyncClient(base_url=f"http://{address}", timeout=60) as client:

            async def ready():
                assert process.poll() is None, (folder / "log").read_text()
                with suppress(httpx.TransportError):
                    return (await client.get("/-/ready")).is_success

            await eventually(ready, f"{command[0]} to start")
            yield client
    finally:
        process.kill()
        process.wait()


def _launch(command, log_path):
    with log_path.open("wb") as log:
        return subprocess.Popen(command, stdout=log, stderr=log)


def alertmanager(folder, webhook_url, *, group_wait="50ms", port=None):
    """The project's own config with shorter waits, and every receiver posting to `webhook_url`."""
    config = read_yaml(DASHBOARDS / "alertmanager.yml")
    config["route"] |= {"group_wait": group_wait, "group_interval": "200ms"}
    for receiver in config["receivers"]:
        receiver["webhook_configs"] = [{"url": webhook_url, "send_resolved": True}]
    command = [
        program("alertmanager", "prometheus-alertmanager"),
        f"--storage.path={folder / 'data'}",
        "--cluster.listen-address=",
    ]
    return _server(command, folder, config, port)


def notified(sink, status, **labels):
    """The alerts with this status and these labels that Alertmanager has posted to the sink."""
    return [
        alert
        for post in sink.posts
        for alert in post.json()["alerts"]
        if alert["status"] == status and labels.items() <= alert["labels"].items()
    ]


def prometheus(folder, targets, alertmanager_address):
    """The project's own config and rules, scraping `targets` twice a second."""
    config = read_yaml(DASHBOARDS / "prometheus.yml")
    config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
    config["rule_files"] = [str(DASHBOARDS / name) for name in config["rule_files"]]
    config["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [alertmanager_address]}]
    (job,) = config["scrape_configs"]
    del job["dns_sd_configs"]
    job["static_configs"] = [{"targets": targets}]
    return _server([program("prometheus"), f"--storage.tsdb.path={folder / 'data'}"], folder, config, None)
