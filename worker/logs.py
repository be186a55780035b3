"""Logs name jobs by id. They never hold a key or a user's data, which an exception's message might."""

import logging
import traceback


def configure_logging() -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    logging.getLogger("evi").setLevel(logging.INFO)


def without_message(error: BaseException) -> str:
    return f"{type(error).__name__}\n{''.join(traceback.format_tb(error.__traceback__))}"
