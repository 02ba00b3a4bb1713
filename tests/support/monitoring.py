"""Real Prometheus and Alertmanager servers on loopback."""

import re
import subprocess
from contextlib import asynccontextmanager, contextmanager, suppress

import httpx
import yaml

from tests.support.requirements import ROOT, program
from tests.support.waiting import eventually
from tools.kafka import free_ports

DASHBOARDS = ROOT / "dashboards"


def read_yaml(path):
    return yaml.safe_load(path.read_text())


@contextmanager
def running(command, log_path, **options):
    """A process whose output goes to `log_path`, and which is killed afterwards."""
    with log_path.open("wb") as log:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@asynccontextmanager
async def serving(command, log_path, address, ready_path, **options):
    """A client of the server that the command starts, once `ready_path` answers with success."""
    with running(command, log_path, **options) as process:
        async with httpx.AsyncClient(base_url=f"http://{address}", timeout=60, trust_env=False) as client:

            async def ready():
                assert process.poll() is None, log_path.read_text()
                with suppress(httpx.TransportError):
                    return (await client.get(ready_path)).is_success

            await eventually(ready, f"{command} to be ready; see {log_path}", seconds=180)
            yield client


def _server(command, folder, config, port):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yml").write_text(yaml.safe_dump(config))
    address = f"127.0.0.1:{port or free_ports(1)[0]}"
    command = [*command, f"--config.file={folder / 'config.yml'}", f"--web.listen-address={address}"]
    return serving(command, folder / "log", address, "/-/ready")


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
    """The project's own config, scraping `targets` twice a second; its rules fire with no wait."""
    folder.mkdir()
    config = read_yaml(DASHBOARDS / "prometheus.yml")
    config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
    for name in config["rule_files"]:
        (folder / name).write_text(re.sub(r"for: \w+", "for: 0s", (DASHBOARDS / name).read_text()))
    config["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [alertmanager_address]}]
    (job,) = config["scrape_configs"]
    del job["dns_sd_configs"]
    job["static_configs"] = [{"targets": targets}]
    return _server([program("prometheus"), f"--storage.tsdb.path={folder / 'data'}"], folder, config, None)
