"""Real Kafka for tests."""

from tests.support.requirements import missing, program
from tools.kafka import Kafka, UnavailableError


def local_kafka(folder, **options):
    """A `tools.kafka.Kafka`, not yet started. Without Java or Maven the test skips, or in CI fails."""
    if options.get("secure"):
        program("openssl")
    try:
        return Kafka(folder, **options)
    except UnavailableError as error:
        return missing(str(error))
