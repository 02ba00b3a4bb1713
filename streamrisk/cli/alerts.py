"""`streamrisk alerts`: the alerts topic on standard output."""

from streamrisk.cli.arguments import ConfigPath


def alerts(config: ConfigPath) -> None:
    """Follow the alerts topic from its oldest alert, one JSON object a line."""
    from streamrisk.inputs.config import load_settings
    from streamrisk.runtime.kafka.subscriber import follow_alerts
    from streamrisk.runtime.process import run_until_signal

    kafka = load_settings(config).kafka

    async def print_alerts() -> None:
        async for alert in follow_alerts(kafka):
            print(alert.model_dump_json(), flush=True)

    run_until_signal(print_alerts())
